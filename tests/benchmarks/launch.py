"""Runs amrflux or a peer code in a process of its own, and reads what the run cost."""

import json
import re
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "amrflux"]


def run_amrflux(words, directory, threads=1, ranks=1):
    """Returns the run's summary.json."""
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] * (ranks > 1)
    options = ["-o", str(directory), "--overwrite", "--threads", str(threads)]
    done = subprocess.run(
        [*launcher, *COMMAND, "run", *words, *options], cwd=ROOT, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"amrflux run {shlex.join(words)} failed:\n{done.stdout}{done.stderr}")
    return json.loads((directory / "summary.json").read_text())


def run_peer(command, directory):
    """Returns `seconds`, and `cell_updates`, `steps` and `error` if the peer's output has them.

    It may end with those as a line of JSON. Athena++'s own closing lines are understood too. For
    anything else, the time is that of the whole process.
    """
    directory.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    done = subprocess.run(shlex.split(command), cwd=directory, capture_output=True, text=True)
    found, output = {"seconds": time.perf_counter() - start}, done.stdout
    if done.returncode:
        raise SystemExit(f"{command} failed with status {done.returncode}:\n{output}{done.stderr}")
    if match := re.search(r"^time=\S+ cycle=(\d+)", output, re.MULTILINE):
        found["steps"] = int(match[1])
    for key, label in (("seconds", "cpu time used"), ("cell_updates", "zone-cycles")):
        if match := re.search(rf"^{label}\s*=\s*(\S+)", output, re.MULTILINE):
            found[key] = float(match[1])
    with suppress(ValueError, TypeError, IndexError):
        found |= json.loads(output.splitlines()[-1])
    return found


def run_yardstick(script):
    """The cell updates a second of a Python script that prints them in millions."""
    return 1e6 * float(subprocess.check_output([sys.executable, script], text=True))
