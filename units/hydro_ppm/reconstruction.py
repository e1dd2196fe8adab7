"""Monotone parabolas in each cell (Colella & Woodward 1984)."""

from typing import Any

from amrflux.kernels import (
    DENS,
    EDGE_WEIGHT,
    PRES,
    SKEW,
    Blocks,
    Lanes,
    Rows,
    any_lane,
    fma,
    inline,
    routine,
    splat,
    where,
)

from .scratch_layout import plane_lanes

_LEAST_STEEPENED = 0.1  # of jumps in density; a lesser one may be a ripple that a shock has shed
_ONSET, _RATE = 0.08, 30.0  # η⁽²⁾ and η⁽¹⁾; their 0.05 and 20 square a Gaussian 10 cells wide
_LOPSIDED = 12.0  # a ratio of edges that no monotone parabola has, even in a sphere's first cell


@inline
def _between(value: Lanes, end: Lanes) -> Lanes:
    """The value, held between zero and `end`."""
    return max(min(value, max(end, 0.0)), min(end, 0.0))


@inline
def _monotonised(below: Lanes, above: Lanes) -> Lanes:
    """The mean of two differences, but at most twice either; zero if their signs differ."""
    least, most = min(2 * max(below, above), 0.0), max(2 * min(below, above), 0.0)
    return max(min(0.5 * (below + above), most), least)


@inline
def differences(q: Rows, weight: Rows, balanced: bool, i: int, s: int) -> tuple[Lanes, Lanes]:
    """The rise from the cell below and to the cell above, less the hydrostatic rise if balanced."""
    below, above = q[0, i] - q[0, i - s], q[0, i + s] - q[0, i]
    if balanced:
        below -= weight[0, i] + weight[0, i - s]
        above -= weight[0, i + s] + weight[0, i]
    return below, above


@routine
def limit_slopes(
    blocks: Blocks, z: int, axis: int, q: Rows, weight: Rows, balanced: bool, slope: Rows
) -> None:
    """Monotonised central differences (van Leer 1977)."""
    s = blocks.step[axis]
    for i in plane_lanes(blocks, z, axis, 1):
        below, above = differences(q, weight, balanced, i, s)
        slope[0, i] = _monotonised(below, above)


@inline
def edges(
    geo: Rows, slope: Rows, below: Lanes, above: Lanes, axis: int, i: int, s: int, curved: bool
) -> tuple[Lanes, Lanes]:
    """Fourth-order values on the two faces, as offsets from the cell mean."""
    before, here, after = slope[0, i - s], slope[0, i], slope[0, i + s]
    if not curved:
        return fma(before - here, 1 / 6, -0.5 * below), fma(here - after, 1 / 6, 0.5 * above)
    w, up = geo + (EDGE_WEIGHT + 3 * axis), i + s
    low = fma(w[0, i] - 1, below, w[1, i] * before - w[2, i] * here)
    high = fma(w[0, up], above, w[1, up] * here - w[2, up] * after)
    return _between(low, -below), _between(high, above)


@inline
def like_contact(q: Rows, gamma: Lanes, least: float, i: int, s: int) -> Lanes:
    """Whether density jumps by a part `least`, and far more than compression explains (3.2)."""
    below, above = q[DENS, i - s], q[DENS, i + s]
    jump, thinner = abs(above - below), min(below, above)
    below, above = q[PRES, i - s], q[PRES, i + s]
    unsqueezed = 0.1 * gamma * jump * min(below, above) >= abs(above - below) * thinner
    return (jump > least * thinner) & unsqueezed


@inline
def contact_share(q: Rows, gamma: Lanes, i: int, s: int) -> Lanes:
    """How far to steepen a cell: 1 within a narrow contact, 0 elsewhere (their 1.16 and 1.17)."""
    is_contact = like_contact(q, gamma, _LEAST_STEEPENED, i, s)
    if not any_lane(is_contact):
        return splat(0.0)
    below, here, above = q[DENS, i - s], q[DENS, i], q[DENS, i + s]
    bend_below = (q[DENS, i - 2 * s] + here) - 2 * below
    bend_above = (q[DENS, i + 2 * s] + here) - 2 * above
    is_contact &= bend_below * bend_above < 0
    sharpness = (bend_below - bend_above) / (6 * (above - below))
    return where(is_contact, min(max(_RATE * (sharpness - _ONSET), 0.0), 1.0), 0.0)


@inline
def steepened(
    slope: Rows, rises: tuple[Lanes, Lanes], low: Lanes, high: Lanes, share: Lanes, i: int, s: int
) -> tuple[Lanes, Lanes]:
    """The edges, moved by `share` towards those of the neighbours' linear profiles (their 1.14)."""
    low += share * (0.5 * slope[0, i - s] - rises[0] - low)
    high += share * (rises[1] - 0.5 * slope[0, i + s] - high)
    return low, high


@inline
def _within_ratio(low: Lanes, high: Lanes, ratio: float) -> tuple[Lanes, Lanes]:
    """Neither edge more than `ratio` times as far from the mean as the other; flat at a peak."""
    return _between(low, -ratio * high), _between(high, -ratio * low)


@inline
def monotone(
    geo: Rows, low: Lanes, high: Lanes, axis: int, i: int, curved: bool, positive: bool
) -> tuple[Lanes, Lanes]:
    """Edges that leave no extremum in the cell, as offsets from the parabola's unweighted mean."""
    if curved:
        if positive:  # beside far denser gas, the skew of one edge would swamp the cell itself
            low, high = _within_ratio(low, high, _LOPSIDED)
        skew, rise = geo[SKEW + axis, i], high - low
        low, high = fma(skew, rise, low), fma(skew, rise, high)
    return _within_ratio(low, high, 2.0)


@inline
def isothermal_pressure(dens: Lanes, parabola: Any, sound: Rows, i: int, s: int) -> Any:
    """The parabola of p = ρ c², from that of ρ and the slope of c².

    Limited apart, the two disagree where ρ is level and c is not, and odd and even cells diverge.
    """
    (low, high, lean), square = parabola, sound[0, i] * sound[0, i]
    below = square - sound[0, i - s] * sound[0, i - s]
    above = sound[0, i + s] * sound[0, i + s] - square
    rise = dens * (0.5 * _monotonised(below, above))
    return square * low - rise, square * high + rise, square * lean


@inline
def swept(near: Lanes, far: Lanes, fraction: Lanes) -> Lanes:
    """The parabola's mean offset over the part of the cell next to its near edge."""
    return fma(-fraction, fma(2 - fraction, near + far, -far), near)
