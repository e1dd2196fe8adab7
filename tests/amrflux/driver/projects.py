"""Users' directories, for tests."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

ROOT = Path(__file__).resolve().parents[3]


def write(directory, files):
    for name, text in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(dedent(text))
    return directory


def setup_text(*units, top="", body=""):
    return f"""
import amrflux
{top}
class Problem(amrflux.Setup):
    units = {("eos", *units)}
    def initial_state(self, points):
        return {{"dens": 1.0, "pres": 1.0}}
    {body}
"""


def unit_text(value="1", top="", body="", first="pass"):
    """A unit that puts a value in the history, in a column with its own name."""
    return f"""
import amrflux
{top}
class Mine(amrflux.Unit):
    {body}
    def history(self):
        {first}
        return {{self.name: {value}}}
"""


def python(*arguments, cwd, path=(), **settings):
    """What a new Python process prints."""
    modules = os.pathsep.join(map(str, [ROOT, *path]))
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": modules} | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
