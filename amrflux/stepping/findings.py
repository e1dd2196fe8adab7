"""What the kernels that end a step report on each block, and what is learnt from that."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ..accounting.budget import Budget
from ..api.unit import Unit
from ..execution.blocks import BlockSet
from ..execution.places import describe_cell
from ..execution.views import BatchView
from ..execution.workspace import NOTHING
from ..jit import threads
from ..kernels import threaded
from ..kernels._scratch import aligned
from ..mesh.geometry.domain import Floats, Ints
from ..update.settle import BAD_CELLS

_COLUMNS = BAD_CELLS + 1  # of a block's report


@dataclass
class Findings:
    """What one rank learns from ending the step of some leaves."""

    limits: list[float]  # on the step, for each unit that has one
    bad: list[tuple[Ints, Floats]] = field(default_factory=list)  # slots, and their flagged cells
    first_bad: str = ""  # what and where
    culprit: tuple[int, str] | None = None  # its turn and unit; (0, "") for the step itself


class Reports:
    """Kernels may be chained, so what they report is read only when all the batches are done.

    An array of reports is shaped (turn, block, column). The step itself has the first turn, and
    each unit's hook one of the rest.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.flags = NOTHING  # by slot: 1 in the cells that are not physical

    def blank(self, hooks: list[Unit], blocks: BlockSet, pool: Floats) -> Floats:
        if len(self.flags) < len(pool):
            self.flags = aligned(len(pool), 1, pool.shape[2])
        return np.zeros((1 + len(hooks), len(blocks.nodes), _COLUMNS))

    def read(
        self,
        reports: Floats,
        units: list[Unit],
        blocks: BlockSet,
        pool: Floats,
        time: float,
        findings: Findings,
        hook: str = "after_step",
    ) -> None:
        """Put what was added in the budget, and the bad cells in the `findings`."""
        # The kernels have pushed numpy's code out of the cache, so a reduction would cost more.
        numbers, size = reports.ravel().data, reports[0].size
        for n, column in itertools.product(range(len(reports)), range(_COLUMNS)):
            if not any(numbers[n * size + column : (n + 1) * size : _COLUMNS]):
                continue
            if column == BAD_CELLS:
                which = np.flatnonzero(reports[n, :, BAD_CELLS])
                flags = self.flags[blocks.slots[which], 0]
                findings.bad.append((blocks.slots[which], flags))
                state = describe_cell(blocks.one_block(int(which[0]), pool, time), flags[:1])
                culprit = f"{hook} of {units[n - 1].name}" if n else "the step"
                findings.culprit = findings.culprit or (n, units[n - 1].name if n else "")
                findings.first_bad = findings.first_bad or f"{culprit} left {state}"
            elif not (n and units[n - 1].accounts):
                account = units[n - 1].name if n else "dual_energy"
                self._budget.add(account, column, reports[n, :, column].copy())


@threaded
def _mark_sound(b: int, thread: int, reports: Floats, turns: int, places: Ints) -> None:
    places[b] = 0
    for turn in range(turns):
        if reports[turn, b, BAD_CELLS]:
            places[b] = -1


@contextmanager
def while_sound(view: BatchView, reports: Floats, turn: int, anyway: bool) -> Iterator[bool]:
    """Says whether a hook may take its turn, which it may not on cells that are not physical.

    A chain cannot know that yet, so its links are made to pass over such blocks.
    """
    if anyway or not view.sample.chained:
        yield anyway or not has_bad_cells(reports[:, view.part])
        return
    places = np.zeros(view.batch.count, np.int64)
    _mark_sound(len(places), reports, turn, places)
    with threads.pool.chain.only(places):
        yield True


def has_bad_cells(reports: Floats) -> bool:
    return bool(reports[..., BAD_CELLS].any())
