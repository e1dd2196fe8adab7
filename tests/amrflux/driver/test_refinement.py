"""The mesh settles where the gas does not change."""

import pytest

import amrflux


@pytest.mark.parametrize("roots", [2, 3, 5])
def test_blocks_are_not_merged_only_to_be_split_again(roots):
    mesh = {"nxb": 8, "nyb": 8, "nblockx": roots, "nblocky": roots, "lrefine_max": 3}
    frozen = {"useHydro": False, "dtmax": 1e-3, "nrefs": 1}
    simulation = amrflux.Simulation("blast", refine_var_1="pres", **mesh, **frozen)
    counts = []
    for _ in range(8):
        simulation.step()
        counts.append(simulation.history()["blocks"])
    assert counts[-1] > roots**2
    assert len(set(counts[2:])) == 1, counts
