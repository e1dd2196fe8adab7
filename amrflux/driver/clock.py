"""The time of a run, and the choice of its next step."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import StepError
from .finish import describe_place
from .stage import Piece
from .stepper import combined

if TYPE_CHECKING:
    from .engine import Engine

_SAVED = ("time", "steps", "dt", "cell_updates", "planned", "longest")


class Clock:
    def __init__(self, engine: "Engine") -> None:
        self._engine, self._values = engine, engine.time_parameters
        self.time, self.steps, self.dt, self.cell_updates = self._values.tinitial, 0, 0.0, 0
        self.planned = 0.0  # the last step, before it was shortened to land on a time
        self.longest = 0.0

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED}

    def load(self, state: Mapping[str, Any]) -> None:
        for name in _SAVED:
            setattr(self, name, type(getattr(self, name))(state[name]))

    def _levels(self) -> list[tuple[int | None, int]]:
        """The stages, each with the number of its steps in one of the whole mesh."""
        mesh = self._engine.mesh
        if not self._engine.subcycling:
            return [(None, 1)]
        return [(n, 2 ** (n - mesh.coarsest)) for n in range(mesh.coarsest, mesh.tree.depth + 1)]

    def limits(self) -> list[float]:
        """Each limiting unit's longest step of the whole mesh."""
        engine = self._engine
        if engine.limits is None:
            found = [
                engine.stepper.stretched(self._survey(level), steps)
                for level, steps in self._levels()
            ]
            engine.limits = engine.ranks.minimum(list(map(min, zip(*found, strict=True))))
        return engine.limits

    def _survey(self, level: int | None) -> list[float]:
        return self._engine.finish.survey(self._engine.stage(level), self.time).limits

    def plain_step(self) -> float:
        """A stable step for all levels and units at once, with no subcycle or super-step."""
        engine = self._engine
        stable = combined(engine.ranks.minimum(self._survey(None)))
        step = min(stable, engine.motion.limit, self._values.dtmax)
        return step if math.isfinite(step) else 0.0

    def next_step(self, until: float) -> tuple[float, float]:
        """The step as planned, and as shortened to end at `until`."""
        values, stable = self._values, combined(self.limits())
        least = max(values.dtmin, values.dt_collapse_factor * self.longest)
        if stable < least or self.time + stable == self.time:
            raise StepError(
                f"the time step has collapsed to {stable:.3g}, set by {self._culprit()}. "
                f"The least allowed is {least:.3g} (dtmin, dt_collapse_factor)."
            )
        if self.time + values.dtmax == self.time:
            raise StepError(f"dtmax = {values.dtmax:g} is too short to change the time")
        growth = self.planned * values.tstep_change_factor if self.planned else values.dtinit
        planned = min(stable, self._engine.motion.limit, values.dtmax, growth or math.inf)
        left = until - self.time
        dt = left if left < planned * (1 + 1e-9) else planned
        if not math.isfinite(dt):
            raise StepError("nothing limits the time step; set dtmax or tmax")
        return (planned if math.isfinite(planned) else dt), dt

    def tick(self, planned: float, wanted: float, taken: float, until: float) -> None:
        tree = self._engine.mesh.tree
        self.time = until if taken == until - self.time else self.time + taken
        self.planned = planned if taken == wanted else taken
        self.steps, self.dt, self.longest = self.steps + 1, taken, max(self.longest, taken)
        for level, steps in self._levels():
            count = tree.is_leaf[tree.at_level(level)].sum() if level else len(tree.leaves)
            self.cell_updates += int(count) * steps * tree.domain.cells_per_block

    def _culprit(self) -> str:
        """The unit with the least limit, and the place where it is least."""
        engine, stage = self._engine, self._engine.stage(None)
        unit = engine.finish.limiters[int(np.argmin(self.limits()))]
        worst = (math.inf, "")
        for n in range(len(stage.nodes)):
            piece = Piece(stage, slice(n, n + 1), guarded=False)
            cells = piece.offer(engine.field.now, self.time).sample.cells(0)
            limit = np.nan_to_num(unit.max_timestep(cells), nan=0.0, posinf=math.inf)
            if (least := float(np.min(limit))) < worst[0]:
                speed = cells["sound"] + sum(abs(cells[f"vel{c}"]) for c in "xyz")
                score = np.broadcast_to(limit if np.ndim(limit) else -speed, cells.shape)
                cell = np.unravel_index(np.argmin(score), cells.shape)
                worst = least, describe_place(piece, tuple(map(int, cell)))
        return f"{unit.name} near {min(engine.ranks.gather(worst))[1]}"
