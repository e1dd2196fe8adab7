"""An edit to a user's kernel, or to anything that it reaches, takes effect."""

import os

from amrflux import Simulation
from tests.amrflux.loading.projects import setup_text, write

UNIT = """
import numba
import numpy as np
import amrflux
from amrflux.kernels import kernel, threaded
import parts

@kernel
def ours(x):
    return parts.twice(x) + 100

@threaded
def spread(item, thread, out):
    out[item] = parts.twice(1.0) + 100

@numba.njit(cache=True)
def plain(x):
    return parts.twice(x) + 100

@numba.njit("f8(f8)", cache=True)
def eager(x):
    return parts.twice(x) + 100

@numba.vectorize(["f8(f8)"], cache=True)
def ufunc(x):
    return parts.twice(x) + 100

class Mine(amrflux.Unit):
    @staticmethod
    @numba.njit(cache=True)
    def _method(x):
        return parts.twice(x) + 100

    def history(self):
        from late import lazy
        out = np.zeros(1)
        spread(1, out)
        values = [out[0], *(f(1.0) for f in (ours, plain, eager, ufunc, self._method, lazy))]
        return {f"kernel_{n}": value for n, value in enumerate(values)}
"""
CACHED = "@numba.njit(cache=True)"
FILES = {
    "problem.py": setup_text("mine"),
    "mine.py": UNIT,
    "late.py": f"import numba, parts\n{CACHED}\ndef lazy(x): return parts.twice(x) + 100",
    "parts.py": f"import numba\nfrom constants import K\n{CACHED}\ndef twice(x): return 2 * x * K",
    "constants.py": "K = 1",
}
# The files, what is replaced in them, and what each kernel then gives.
EDITS = [
    (["constants.py"], "1", "3", 106),
    (["parts.py"], "2 *", "5 *", 115),
    (["mine.py", "late.py"], "100", "200", 215),
]
REPORT = """
import amrflux
row = amrflux.Simulation(".", ndim=1).history()
print({value for name, value in row.items() if name.startswith("kernel_")})
"""


def edit(directory, names, old, new):
    """Neither the size nor the date of a file changes."""
    for file in (directory / name for name in names):
        before = file.stat()
        file.write_text(file.read_text().replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


def results(directory):
    row = Simulation(directory, ndim=1).history()
    return {value for name, value in row.items() if name.startswith("kernel_")}


def test_edits_take_effect_in_the_same_process(tmp_path):
    directory = write(tmp_path / "edited", FILES)
    assert results(directory) == {102}
    for *change, expected in EDITS:
        edit(directory, *change)
        assert results(directory) == {expected}
    write(directory, FILES)
    assert results(directory) == {102}


def test_edits_take_effect_in_a_new_process(tmp_path, python):
    directory = write(tmp_path / "edited", FILES)
    assert python.output("-c", REPORT, cwd=directory) == "{102.0}\n"
    for *change, _ in EDITS[:2]:  # only in files that the kernels reach, which numba would miss
        edit(directory, *change)
    assert python.output("-c", REPORT, cwd=directory) == "{115.0}\n"


def test_an_unchanged_directory_is_not_imported_again(tmp_path):
    directory = write(tmp_path / "edited", FILES)
    first, second = (Simulation(directory, ndim=1).unit("mine") for _ in range(2))
    assert type(first) is type(second)
