"""Checks that a unit gives the same bits however a run is divided up."""

from pathlib import Path
from typing import Any

import numpy as np

from ..driver.simulation import Simulation
from ..errors import InputError
from ..jit.threads import set_threads, thread_count
from ..loading.configuration import Units
from .trial import SetupLike, Trial, difference, leaf_cells, require_effect, trials, unit_states

_THREADS = 3  # does not divide a power of two, so each thread's share differs


def _reblocked(trial: Trial, run: Simulation) -> Trial:
    """The same cells, in blocks of half the size; or of twice the size, if those are too small."""
    domain, changes = run.domain, dict[str, int]()
    for axis, size, count in zip("xyz"[: domain.ndim], domain.block, domain.roots, strict=False):
        if size % 4 == 0 and size >= 8:
            changes |= {f"n{axis}b": size // 2, f"nblock{axis}": count * 2}
        elif count % 2 == 0:
            changes |= {f"n{axis}b": size * 2, f"nblock{axis}": count // 2}
    if not changes:
        raise InputError("these blocks can be neither halved nor doubled; set nxb = 8 or 16")
    return trial.changed(**changes)


def check_independence(
    unit: Units,
    *,
    setup: SetupLike = None,
    par: str | Path | None = None,
    steps: int = 3,
    **parameters: Any,
) -> None:
    """The result has the same bits on one thread and on three, and in blocks of another size.

    A setup's refinement must cover the same cells with either size; if not, lrefine_max = 1 does.
    """
    usual, mesh = thread_count(), {"lrefine_max": 2, "nrefs": 0}
    for number, trial in enumerate(trials(unit, setup, par, parameters, mesh)):
        run = trial.run(steps)
        cells = leaf_cells(run)
        try:
            threaded = leaf_cells(trial.run(steps, _THREADS))
        finally:
            set_threads(usual)
        if fault := difference(cells, threaded):
            raise AssertionError(
                f"the result depends on the number of threads {trial}: {fault}. Does a hook mix "
                "the cells of a batch, or do threads share an array?"
            )
        if fault := difference(cells, leaf_cells(_reblocked(trial, run).run(steps))):
            raise AssertionError(
                f"the result depends on the size of the blocks {trial}: {fault}. Does a hook use "
                "a block's mean, its extremes, or a cell's place in it?"
            )
        if number == 0:
            require_effect(trial, run, steps)


def _check_one_restart(trial: Trial, steps: int) -> Simulation:
    first = trial.run(steps)
    second = trial.restart(first)
    first.step(steps)
    cells, row = leaf_cells(first), first.history()
    second.step(steps)
    again = second.history()
    columns = [n for n in row if not np.array_equal(row[n], again[n], equal_nan=True)]
    fault = difference(cells, leaf_cells(second)) or (
        columns and f"the history's {columns[0]} differs"
    )
    ours, theirs = unit_states(first), unit_states(second)
    lost = [n for n in ours if not np.array_equal(ours[n], theirs.get(n, ()), equal_nan=True)]
    if fault := fault or (lost and f"the saved state {lost[0]} differs"):
        raise AssertionError(
            f"a restart after step {steps} is not exact {trial}: {fault}. What a unit remembers "
            "between steps belongs in save_state and load_state, or in its fields"
        )
    return first


def check_restart(
    unit: Units,
    *,
    setup: SetupLike = None,
    par: str | Path | None = None,
    steps: int = 3,
    **parameters: Any,
) -> None:
    """New units, given what a checkpoint holds after `steps`, repeat as many more to the bit."""
    mesh = {"lrefine_max": 2, "ripples_patch": "moving"}
    for number, trial in enumerate(trials(unit, setup, par, parameters, mesh)):
        run = _check_one_restart(trial, steps)
        if number == 0 and not unit_states(run):  # a unit with a state need not act on the gas
            require_effect(trial, run, 2 * steps)
