"""Users' directories, for tests."""

from textwrap import dedent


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
