"""Kernels for a viscosity that varies with the gas: constant ρν, and α (Shakura & Sunyaev 1973)."""

from amrflux import Floats
from amrflux.kernels import (
    COLUMN,
    DENS,
    PRES,
    Blocks,
    geometry,
    lane_max,
    lanes,
    pattern,
    primitives,
    rows,
    splat,
    threaded,
    where,
)


@threaded
def fill_viscosity(
    b: int,
    thread: int,
    blocks: Blocks,
    margin: int,
    nu: float,
    mu: float,
    times: Floats,
    out: Floats,
) -> None:
    """ν + (μ + t p) / ρ, where the pattern of times t is α / Ω, or is empty."""
    q, time, target = primitives(blocks, b), pattern(times, b), rows(out, b)
    for i in lanes(blocks, margin):
        dynamic = mu + time[0, i] * q[PRES, i] if len(times) else splat(mu)
        target[0, i] = nu + dynamic / q[DENS, i]


@threaded
def viscous_limit(
    b: int, thread: int, blocks: Blocks, values: Floats, zeta: float, rates: Floats, limits: Floats
) -> None:
    """Each block's least 1 / ((4ν/3 + ζ) rate), for a pattern of rates per diffusivity."""
    geo, nu, rate, most = geometry(blocks, b), rows(values, b), pattern(rates, b), splat(0.0)
    for i in lanes(blocks, 0):
        stiffness = (nu[0, i] * (4 / 3) + zeta) * rate[0, i]
        most = max(where(geo[COLUMN, i] < blocks.size[0], stiffness, 0.0), most)
    limits[b] = 1 / lane_max(most)
