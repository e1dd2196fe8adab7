"""The time that amrflux needs to be as accurate as a peer, from a ladder of coarser meshes."""

import math
from collections.abc import Iterable
from typing import NamedTuple


class Rung(NamedTuple):
    cells: float  # along a side
    seconds: float
    error: float


class NotBracketed(ValueError):
    """The ladder does not reach the error, and nothing is extrapolated."""


def at_error(error: float, ladder: Iterable[Rung]) -> tuple[Rung, Rung, Rung]:
    """The rung that would have an error, and the finer and the coarser that it lies between.

    The ladder runs from fine to coarse, and is followed only until it first passes the error.
    Between those two rungs, log(seconds) and log(cells) are linear in log(error).
    A blast's error does not fall steadily with the mesh, since its ball is made of whole cells.
    Where the ladder passes the error twice, this is therefore the longer of the times.
    """
    rungs = iter(ladder)
    fine = next(rungs)
    if fine.error > error:
        raise NotBracketed(f"amrflux is less accurate on the finest mesh, with {fine.error:.2e}")
    for coarse in rungs:
        if coarse.error > error:
            share = math.log(error / fine.error) / math.log(coarse.error / fine.error)
            between = (a * (b / a) ** share for a, b in zip(fine, coarse, strict=True))
            return Rung(*between), fine, coarse
        fine = coarse
    raise NotBracketed(
        f"amrflux is as accurate even on the coarsest mesh, with {fine.error:.2e} in "
        f"{fine.seconds:.3g} s"
    )
