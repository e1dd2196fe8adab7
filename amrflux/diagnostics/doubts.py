"""Signs that a run's answer may be wrong, though every step has succeeded."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..execution.blocks import BlockSet
from ..mesh.geometry.domain import Domain, Floats

if TYPE_CHECKING:
    from ..driver.engine import Engine

_MANY_REPEATS = ((20, 1.0), (60, 0.5))  # either so many, with at least so many for each step
_CROSSING = 0.05  # the speed across an axis that matters, over |v| + c there
_UNEVEN = 0.1  # the same, that a ring of cells of several levels can make by itself
_EVERY = 16  # steps between looks at the axes


def doubts(engine: "Engine") -> dict[str, str]:
    """A message for each kind of doubt that holds, the same on every rank."""
    clock, budget, found = engine.clock, engine.budget, {}
    repeats = int(budget.totals[budget.columns.index("repeated_steps")])
    if any(repeats >= max(count, rate * clock.steps) for count, rate in _MANY_REPEATS):
        found["repeats"] = (
            f"steps were repeated {repeats:,} times in {clock.steps:,} steps, so the answer is in "
            "doubt: the flow is at the edge of what the method can follow. Compare it with a run "
            "at a lower cfl or on a finer mesh."
        )
    if clock.crossing > _CROSSING:
        found["axis"] = (
            f"gas flows across the axis, a pole or the origin, at {clock.crossing:.0%} of |v| + c "
            f"at time {clock.crossing_time:.6g}. The mesh passes nothing through there, so the "
            "answer near it and downstream is in doubt. Use a Cartesian mesh for such a flow."
        )
    has_ended = clock.time >= engine.time_parameters.tmax
    if has_ended and clock.sources_are_timed and not clock.sources_acted:
        found["pulse"] = (
            "the sources and forces that read the time were zero whenever they were looked at. If "
            "one is a short pulse, it fell between two looks: set dtmax below its length."
        )
    return found


def watch_axes(engine: "Engine", until: float) -> None:
    """Now and then, measure the flow across the axes, and keep the largest in the clock."""
    clock, domain = engine.clock, engine.domain
    if clock.steps % _EVERY and clock.steps.bit_count() > 1 and clock.time != until:
        return
    for side in range(2 * domain.ndim):
        axis, upper = divmod(side, 2)
        if domain.on_axis(axis, upper) and len(ways := _ways_across(domain, axis)):
            crossing = _crossing(engine, side, ways)
            if crossing > max(clock.crossing, _CROSSING):
                clock.crossing, clock.crossing_time = crossing, clock.time


def _ways_across(domain: Domain, axis: int) -> Floats:
    """The Cartesian directions in which the mesh's symmetries let gas cross a side of no area."""
    ways, turn = [], domain.azimuth
    if turn < domain.ndim:
        first, span = domain.lower[turn], domain.upper[turn] - domain.lower[turn]
        if math.isclose(span, 2 * math.pi):
            ways += [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0)]
        elif math.isclose(span, math.pi) and not domain.periodic[turn]:
            ways.append((math.cos(first), math.sin(first), 0.0))
    is_origin = domain.geometry == "spherical" and axis == 0 and domain.ndim > 1
    if is_origin and domain.on_axis(1, 0) and domain.on_axis(1, 1):
        ways.append((0.0, 0.0, 1.0))
    return np.array(ways)


def _crossing(engine: "Engine", side: int, ways: Floats) -> float:
    """The largest mean velocity of a ring of cells around an axis, over its mean of |v| + c.

    The mean is zero for a flow that is symmetric about the axis. Rings are as long as the cells of
    the coarsest level, so that each is whole; the cells around the origin make one.
    """
    mesh, domain, (axis, upper) = engine.mesh, engine.domain, divmod(side, 2)
    nodes = mesh.leaves[mesh.batch(mesh.leaves).facts[:, 1 + side] != 0]
    along = [a for a in range(domain.ndim) if a not in (axis, domain.azimuth)]
    along = [] if domain.geometry == "spherical" and axis == 0 else along
    layer = (slice(None),) * (3 - axis) + (slice(-1, None) if upper else slice(0, 1),)
    parts = [np.zeros((0, 5 + len(ways)))]
    for piece in BlockSet(mesh, nodes, engine.space).without_guards(engine.field.now, engine.time):
        cells = piece.sample.cells(0)
        ring: Any = 0
        velocity = [cells[f"vel{c}"] for c in "xyz"]
        finer = cells.level - mesh.coarsest
        for a in along:
            numbers = np.arange(domain.block[a]).reshape(-1, *(1,) * a)
            ring = (piece.batch.index[:, a, None, None, None] * domain.block[a] + numbers) >> finer
        # The volume that a cell would have if it reached as far from the axis as a coarse one.
        weight = cells.volume * 2.0 ** (finer * (2 if along or domain.flared < 2 else 3))
        speed = cells["sound"] + np.sqrt(sum(v * v for v in velocity))
        drifts = [sum(map(np.multiply, velocity, cells.components(*way))) for way in ways]
        columns = [ring, weight, speed, finer, finer**2, *drifts]
        parts.append(np.stack([np.broadcast_to(c, cells.shape)[layer].ravel() for c in columns], 1))
    ring, weight, *values = np.concatenate(engine.ranks.gather(np.concatenate(parts))).T
    rings = np.unique(ring, return_inverse=True)[1]
    speed, level, square, *across = (
        np.bincount(rings, weight * value) / np.bincount(rings, weight) for value in values
    )
    crossing = np.linalg.norm(across, axis=0) / speed
    is_uneven = square - level**2 > 1e-6
    return float(np.max(crossing, initial=0, where=~is_uneven | (crossing > _UNEVEN + _CROSSING)))
