"""How far a super-step is from being accurate."""

import numpy as np

from ..execution.executor import Executor
from ..kernels import DENS, EINT, INV_LEVER, MOM
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.parallel.ranks import Ranks

_FAINT = 1e-5  # a spread below this part of a variable's size is not followed


def superstep_error(
    executor: Executor, time: float, rows: Ints, start: Floats, linear: Floats
) -> float:
    """The largest, over the variables, of ∫ |ΔY − dt Y₀'| dV / ∫ ρ |y − mean y| dV, with Y = ρ y.

    For a mode that decays at the rate λ, that is (λ dt)² / 2 at any amplitude. A cell counts for
    no more than |ΔY|, since short waves that are gone within the step do no harm. `start` and
    `linear` hold Y₀ and dt Y₀' for the conserved `rows`, and the field holds the new Y.
    """
    now, ranks = executor.state.field.now, executor.state.ranks
    layout, nvel = executor.state.context.bare, executor.state.variables.nvel
    watched = [(n, row) for n, row in enumerate(rows.tolist()) if row != EINT]
    sums: list[Floats] = []
    kept: list[tuple[Floats, list[Floats]]] = []
    for view in executor.leaves().without_guards(now, time):
        cells, part = view.sample.cells(0), view.part
        part = slice(part.start, part.start + cells.count)
        state = layout.interior(now[part])
        mass, lines, specific = state[:, DENS] * cells.volume, [], []
        for n, row in watched:
            change = state[:, row] - layout.interior(start[part, n])
            miss = np.minimum(np.abs(change - layout.interior(linear[part, n])), np.abs(change))
            value = state[:, row] / state[:, DENS] if row != DENS else np.log(abs(state[:, DENS]))
            if executor.state.domain.curved and MOM <= row < MOM + nvel:
                inverse = view.batch.table(INV_LEVER + row - MOM, layout.ranges())
                miss, value = miss * inverse, value * inverse
            specific.append(value)
            lines += [_by_block(miss * cells.volume), _by_block(mass * value)]
        with np.errstate(invalid="ignore"):  # the state has yet to be checked
            sound = np.nan_to_num(cells["sound"])
        sums.append(np.array([*lines, _by_block(mass * sound), _by_block(mass)]))
        kept.append((mass, specific))
    *totals, speed, whole = _total(ranks, sums, 2 * len(watched) + 2)
    misses, means = totals[::2], [amount / whole for amount in totals[1::2]]
    apart = [
        np.array([_by_block(mass * np.abs(y - mean)) for y, mean in zip(ys, means, strict=True)])
        for mass, ys in kept
    ]
    spreads = _total(ranks, apart, len(watched))
    groups = np.zeros((max(rows) + 1, 2))  # the components of the velocity count as one
    for n, (_, row) in enumerate(watched):
        moves = MOM <= row < MOM + nvel
        size = speed if moves else whole * (1 if row == DENS else abs(means[n]))
        groups[MOM if moves else row] += misses[n], spreads[n] + _FAINT * size
    return max((error / scale for error, scale in groups.tolist() if scale > 0), default=0.0)


def _by_block(values: Floats) -> Floats:
    return np.asarray(values.reshape(len(values), -1).sum(axis=1))


def _total(ranks: Ranks, parts: list[Floats], count: int) -> list[float]:
    return ranks.total(np.hstack(parts) if parts else np.zeros((count, 0)))
