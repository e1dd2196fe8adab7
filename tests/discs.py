"""Small discs, and what the tests of disc physics ask of them."""

from itertools import pairwise

import numpy as np

import amrflux

WALLS = {"xl_boundary_type": "reflecting", "xr_boundary_type": "reflecting"}
ANNULUS = WALLS | {"geometry": "polar", "xmin": 0.7, "xmax": 1.5, "ymin": 0, "ymax": 360}
SMALL = {"nxb": 8, "nyb": 8, "nblockx": 4, "nblocky": 8, "eos_aspectRatio": 0.1}
SMALL |= {"planet_softening": 0.1, "sim_growthOrbits": 0}


def planet_disc(**parameters):
    return amrflux.Simulation("planet_disc", **(SMALL | parameters))


def imbalance(start, end, quantity):
    """What the accounts leave unexplained of the change in a total, as a part of it."""
    booked = sum(end[name] - start[name] for name in end if name.endswith(f"_{quantity}"))
    return abs(end[quantity] - start[quantity] - booked) / abs(start[quantity])


def evolved(simulation, until):
    """The rows of history before and after."""
    start = simulation.history()
    simulation.evolve(until)
    return start, simulation.history()


def orders(results):
    """Of convergence, from results whose step is halved from one to the next."""
    gaps = [np.abs(np.subtract(a, b)).mean() for a, b in pairwise(results)]
    return np.log2(np.divide(gaps[:-1], gaps[1:]))
