"""Measures what threads, ranks, viscosity, hooks, refinement, many blocks and start-up cost.

python -m tests.benchmarks.overheads [NAME ...]
"""

import argparse
import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

from amrflux import Simulation

from . import additions
from .launch import COMMAND, ROOT, run_amrflux
from .speed import ratios
from .turns import cost_ratio

BLAST, RING = ["blast"], ["spreading_ring", "nend=3000"]


def by_turns(directory, first, second, repeats=5):
    """Pairs of summaries of two runs, each given as (words, threads, ranks)."""
    for words, *cores in (first, second):
        run_amrflux(words, directory, *cores)  # compiles
    return [
        [run_amrflux(words, directory, *cores) for words, *cores in (first, second)]
        for _ in range(repeats)
    ]


def cost(summary, part=None):
    seconds = summary["unit_seconds"][part] if part else summary["solver_seconds"]
    return seconds / summary["cell_updates"]


def threads(directory):
    for setup, steps, pairs in (("blast", 4, 100), ("spreading_ring", 40, 200)):
        one, two = (Simulation(setup, threads=n) for n in (1, 2))
        print(f"{setup}, 2 threads over 1:", cost_ratio(one, two, steps, pairs), flush=True)


def sharing(directory):
    """Two runs at once, each with a thread for every core, over the same with one thread each."""

    def together(words, threads):
        with ThreadPoolExecutor(2) as pool:
            runs = pool.map(lambda n: run_amrflux(words, directory / n, threads), "ab")
            return max(summary["solver_seconds"] for summary in runs)

    for words in (BLAST, RING, ["spreading_ring", "--par", "amr", "nend=1500"]):
        for threads in (1, os.cpu_count()):
            run_amrflux(words, directory / "a", threads)  # compiles
        slower = [together(words, os.cpu_count()) / together(words, 1) for _ in range(3)]
        print(f"{' '.join(words)}, two runs at once:", ratios(slower), flush=True)


def ranks(directory):
    pairs = by_turns(directory, (BLAST, 1, 1), (BLAST, 1, 2))
    print("blast, 2 ranks over 1:", ratios([cost(a) / cost(b) for a, b in pairs]))
    one, two = (max(summary["field_bytes"]) for summary in pairs[0])
    print(f"field memory of each rank: {two / one:.1%}")


def viscosity(directory):
    for label, options in (("", {}), (" in two passes", {"diff_onePassBelow": 0})):
        viscous = Simulation("spreading_ring", threads=1, **options)
        inviscid = Simulation("spreading_ring", threads=1, useViscosity=False)
        ratio = cost_ratio(viscous, inviscid, 20, 200)
        print(f"ring, step with viscosity{label} over without:", ratio, flush=True)


def hooks(directory):
    """What a user adds to the 2-D blast, as the time of a step over the plain one's."""
    plain = Simulation("blast", threads=1)
    for label, options in additions.CASES.items():
        added = Simulation(additions.SETUP, par=additions.PARAMETERS, threads=1, **options)
        print(f"blast with {label}:", cost_ratio(added, plain, 4, 30), flush=True)


def refinement(directory):
    words, parts = ["blast", "--par", "amr"], ("guards", "flux correction", "regridding")
    run_amrflux(words, directory)  # compiles
    runs = [run_amrflux(words, directory) for _ in range(5)]
    for names in (parts, *zip(parts)):
        shares = [sum(cost(run, name) for name in names) / cost(run) for run in runs]
        print(f"blast amr, share of {', '.join(names)}:", ratios(shares), flush=True)


def specialising(directory):
    for words in (BLAST, ["blast", "--par", "amr"], RING):
        run_amrflux(words, directory)  # compiles
        gains = []
        for _ in range(3):
            with mock.patch.dict(os.environ, AMRFLUX_SPECIALISE="never"):
                general = cost(run_amrflux(words, directory))
            gains.append(general / cost(run_amrflux(words, directory)))
        print(f"{' '.join(words)}, general kernels over specialised:", ratios(gains), flush=True)


def blocks(directory):
    """Blocks of 8² around a blast that is large enough to change the tree at every regrid."""

    def words(roots):
        mesh = f"nxb=8 nyb=8 nblockx={roots} nblocky={roots} lrefine_max=2 refine_var_1=pres"
        return ["blast", *mesh.split(), "sim_radius=0.4", "nrefs=1", "nend=10"]

    run_amrflux(words(98), directory)  # compiles
    small, large = (run_amrflux(words(roots), directory) for roots in (98, 314))
    print("blocks:", small["blocks"], large["blocks"])
    for label, amount in {
        "stepping": lambda s: s["solver_seconds"] - s["unit_seconds"]["regridding"],
        "regridding": lambda s: s["unit_seconds"]["regridding"],
        "output": lambda s: s["output_seconds"],
        "peak memory": lambda s: s["peak_memory_bytes"],
    }.items():
        growth = amount(large) / large["blocks"] / (amount(small) / small["blocks"])
        print(f"{label} for each block, large over small: {growth:.2f}", flush=True)


def memory(directory):
    found = {}
    for roots in (3, 6):
        mesh = [f"nblock{axis}={roots}" for axis in "xyz"]
        for _ in range(2):  # the first may compile
            summary = run_amrflux(["blast", "--par", "3d", *mesh, "nend=2"], directory)
        found[(32 * roots) ** 3] = peak = summary["peak_memory_bytes"]
        print(f"{32 * roots}³ cells: {peak / (32 * roots) ** 3:.0f} bytes a cell, all included")
    (few, small), (many, large) = found.items()
    print(f"each further cell: {(large - small) / (many - few):.0f} bytes")


def start(directory):
    def timed(*words):
        before = time.perf_counter()
        subprocess.run([*COMMAND, *words], cwd=ROOT, check=True, capture_output=True)
        return time.perf_counter() - before

    print("amrflux --help, seconds:", ratios([timed("--help") for _ in range(5)]))
    for setup in ("spreading_ring", "blast"):
        with mock.patch.dict(os.environ, AMRFLUX_CACHE_DIR=str(directory / setup)):
            found = []
            for _ in range(4):
                before = time.time()
                run_amrflux([setup, "nend=1"], directory / "run", threads=2)
                last = max((directory / "run").glob("*plt_cnt*"))  # written after the step
                found.append(last.stat().st_mtime - before)
        print(
            f"{setup}, seconds to the end of step 1: first ever {found[0]:.1f}, then",
            ratios(found[1:]),
        )
    unit, found = directory / "edited.py", []
    for power in (0.7, 1.5, 2.5, 3.5):  # the first may compile numba's kernels
        unit.write_text(additions.EDITED.replace("POWER", str(power)))
        words = ["run", "blast", "nend=1", "-o", directory / "edits", "--overwrite"]
        found.append(timed(*words, f"units=+{unit}") - timed(*words))
    print("blast, seconds that a newly edited numpy hook adds:", ratios(found[1:]))


MEASURES = {
    f.__name__: f
    for f in (
        threads,
        sharing,
        ranks,
        viscosity,
        hooks,
        refinement,
        specialising,
        blocks,
        memory,
        start,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(MEASURES)}; by default all")
    names = parser.parse_args().names
    if unknown := set(names) - MEASURES.keys():
        parser.error(f"no measurement {', '.join(sorted(unknown))}")
    for name in names or MEASURES:
        with tempfile.TemporaryDirectory() as scratch:
            MEASURES[name](Path(scratch))


if __name__ == "__main__":
    main()
