"""Small runs, and comparisons of what they write. As a script, it makes them on some ranks."""

import sys
from pathlib import Path

import amrflux

TINY = {"nxb": 8, "nyb": 8, "nblockx": 2, "nblocky": 2}
REFINED = TINY | {"lrefine_max": 3, "refine_var_1": "pres"}
_BLAST = {"refine_var_1": "pres", "subcycle": True, "xmin": -0.2, "xmax": 1.2, "ymin": -0.2}
_BLAST |= {"xl_boundary_type": "outflow", "xr_boundary_type": "reflecting", "nblockx": 6}
CASES = {
    "ring": (
        "spreading_ring",
        TINY
        | {"nblockx": 4, "lrefine_max": 3, "nend": 5, "diff_visc_nu": 0.01, "refine_var_1": "velx"}
        | {"refine_cutoff_1": 0.6, "derefine_cutoff_1": 0.5, "refine_filter_1": 0.1}
        | {"refine_region_1": "3 0.9 1.1 20 80", "wr_integrals_freq": 1},
    ),
    "blast2d": (
        "blast",
        TINY | _BLAST | {"nyb": 6, "lrefine_max": 3, "nend": 5, "nrefs": 8, "sim_radius": 0.08},
    ),
    "blast3d": (
        "blast",
        _BLAST
        | {"ndim": 3, "nxb": 4, "nyb": 4, "nzb": 4, "nblocky": 2, "nblockz": 2, "nend": 4}
        | {
            "lrefine_max": 2,
            "ymax": 0.4,
            "zmin": -0.2,
            "zmax": 0.4,
            "xmax": 0.8,
            "refine_filter_1": 0.1,
        },
    ),
    # Fewer blocks than ranks, and first-order fallbacks across a face between ranks.
    "two_blocks": (
        "sod",
        {"nxb": 16, "nblockx": 2, "nend": 4, "sim_uLeft": -30, "sim_uRight": 30}
        | {"sim_rhoRight": 1e-6, "sim_pRight": 1e-9},
    ),
}
RESTART_STEPS = (2, 3)
EVERY_STEP = {"checkpointFileIntervalStep": 1}


def blast(output, **parameters):
    return amrflux.run("blast", output=output, **({"nend": 2} | TINY | parameters))


def names(directory, pattern="*"):
    return sorted(path.name for path in directory.glob(pattern))


def times(directory, kind):
    return [amrflux.load(path).time for path in sorted(directory.glob(f"*hdf5_{kind}_*"))]


def words(parameters):
    return [f"{name}={value}" for name, value in parameters.items()]


def run_case(name, output, threads=1):
    setup, parameters = CASES[name]
    return amrflux.run(
        setup, output=output, threads=threads, quiet=True, **parameters, **EVERY_STEP
    )


def outputs(directory):
    """The bytes of each checkpoint, each plot file and the history."""
    files = [*Path(directory).glob("*hdf5*"), Path(directory, "history.csv")]
    return {file.name: file.read_bytes() for file in files}


def differing(directory, reference):
    """The names of the files in `directory` that are not the same as in `reference`."""
    expected = outputs(reference)
    return sorted(name for name, data in outputs(directory).items() if expected.get(name) != data)


def checkpoint(directory, number):
    return next(Path(directory).glob(f"*hdf5_chk_{number:04d}"))


if __name__ == "__main__":
    reference, target = map(Path, sys.argv[1:])
    for case in CASES:
        run_case(case, target / case)
        for step in RESTART_STEPS:
            amrflux.restart(
                checkpoint(reference / case, step), target / f"{case}_{step}", quiet=True
            )
    simulation = amrflux.Simulation(CASES["blast2d"][0], **CASES["blast2d"][1])
    simulation.evolve()
    assert (simulation.snapshot()["dens"] == amrflux.load(reference / "blast2d")["dens"]).all()
