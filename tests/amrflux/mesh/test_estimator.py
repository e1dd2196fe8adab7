"""The error estimator's short cuts, against its formula in every cell."""

import itertools

import numpy as np
import pytest

from amrflux import Setup, Simulation
from amrflux.kernels import DENS, GUARD
from amrflux.mesh.amr.estimator import REACH, rate_error
from tests.verification.meshes import mesh


class Spotted(Setup):
    """A gentle wave, with bumps of many sizes in a few cells."""

    def initial_state(self, points):
        place, size = np.random.default_rng(1).random((2, *points.shape))
        bumps = (place < 10.0**-points.ndim) * 1e-4**size
        return {"dens": 1 + 0.01 * np.sin(6 * points.x) + bumps, "eint": 1}


def largest_errors(values, ndim, ripple):
    """Of blocks shaped (block, z, y, x), with their guards."""
    curvature = scale = 0
    for a, c in itertools.product(range(-ndim, 0), repeat=2):
        up, down = (
            [np.roll(values, (along, across), (a, c)) for along in (-1, 1)] for across in (-1, 1)
        )
        slopes = np.array([up[0] - up[1], down[0] - down[1]])
        curvature += (slopes[0] - slopes[1]) ** 2
        scale += (np.abs(slopes).sum(axis=0) + ripple * np.abs(up + down).sum(axis=0)) ** 2
    counted = (..., *[slice(GUARD - REACH, REACH - GUARD)] * ndim)
    return np.sqrt(curvature[counted] / scale[counted]).max(axis=(1, 2, 3))


@pytest.mark.parametrize("ripple", [1e-6, 0.01, 0.1])
@pytest.mark.parametrize("block", [4, 6, 16])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_error_is_on_the_same_side_of_each_cutoff_as_the_largest(ndim, block, ripple):
    shape = mesh("cartesian", ndim, walls="periodic", block=block, roots=5 - ndim)
    run = Simulation(Spotted, init_samples=1, **shape)
    for view in run._engine.executor.leaves().with_guards(0.0):
        sample, count = view.sample, view.batch.count
        largest = largest_errors(sample.cells(GUARD)["dens"], ndim, ripple)
        cutoffs = sorted([0.0, 0.2, 0.8, *(largest[0] * (1 + 1e-9 * n) for n in (-1, 1))])
        for low, high in itertools.combinations_with_replacement(cutoffs, 2):
            found, highs = np.zeros(count), np.full(count, high)
            rate_error(count, sample.record, sample.work, DENS, ripple, low, highs, found)
            assert ((found >= low) == (largest >= low)).all()
            assert ((found > high) == (largest > high)).all()
