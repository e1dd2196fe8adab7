"""The time of a run, and the choice of its next step."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..api.unit import Unit
from ..errors import StepError
from ..execution.blocks import WorkBatch
from .limits import ACTING, acts_unannounced, combined
from .step_end import describe_place

if TYPE_CHECKING:
    from ..driver.engine import Engine

_SAVED = ("time", "steps", "dt", "cell_updates", "planned", "longest")
_SAVED_IF_SET = (
    *("ceiling", "ceiling_ends", "accurate"),
    *(
        "sides_bind",
        "sides_are_timed",
        "sources_are_timed",
        "sources_acted",
        "crossing",
        "crossing_time",
    ),
)
_HOLD = 16  # steps for which the step stays short after one has failed
_LEAST_STEPS = 200  # in a run with a unit that `acts_unannounced`


class Clock:
    def __init__(self, engine: "Engine") -> None:
        self._engine, self._values = engine, engine.time_parameters
        self.time, self.steps, self.dt, self.cell_updates = self._values.tinitial, 0, 0.0, 0
        self.goal = self._values.tmax  # where the run is going, beyond any outputs
        self.planned = 0.0  # the last step, before it was shortened to land on a time
        self.longest = 0.0  # since a source or a boundary last cut the step
        self.ceiling, self.ceiling_ends = 0.0, 0  # a limit after a failure, and its last step
        self.accurate = 0.0  # the limit from the last super-steps' error; 0 for none
        self.sides_bind = self.sides_are_timed = 0  # flags for `Foresight`
        self.sources_are_timed = self.sources_acted = 0  # what it has seen so far
        self.crossing, self.crossing_time = 0.0, 0.0  # see `doubts.watch_axes`
        self.was_read = False  # a hook has asked for the time that the clock is `showing`
        self._until, self._ceiling, self._unlanded, self._is_cut = math.inf, 0.0, 0.0, False

    def save(self) -> dict[str, Any]:
        names = [*_SAVED, *(name for name in _SAVED_IF_SET if getattr(self, name))]
        return {name: getattr(self, name) for name in names}

    def load(self, state: Mapping[str, Any]) -> None:
        for name in [*_SAVED, *(name for name in _SAVED_IF_SET if name in state)]:
            setattr(self, name, type(getattr(self, name))(state[name]))

    @property
    def span(self) -> float:
        """The length of the run; infinite if it has no end."""
        return self.goal - self._values.tinitial if self.goal > self.time else math.inf

    def _least(self, time: float, longest: float) -> float:
        """A stable step below this has collapsed."""
        remaining = self.goal - time if self.goal >= time else math.inf
        return max(self._values.dtmin, self._values.dt_collapse_factor * min(longest, remaining))

    @cached_property
    def _drivers(self) -> list[Unit]:
        """The units that change the gas and give no limit of their own."""
        engine = self._engine
        return [u for u in engine.registry.having(*ACTING) if u not in engine.finish.limiters]

    def may_shorten(self, dt: float, limit: float) -> bool:
        """Whether to repeat a step whose result has this limit, or to stop at the next."""
        if dt <= max(self._values.dtmin, 1e3 * math.ulp(self.time)) or limit <= 0:
            return False
        is_driven = bool(self._drivers) or self._engine.boundaries.in_python
        return is_driven or limit >= self._least(self._end(dt), max(self.longest, dt))

    @contextmanager
    def showing(self, time: float) -> Iterator[None]:
        """Let hooks see another time for a while."""
        true, self.time, self.was_read = self.time, time, False
        try:
            yield
        finally:
            self.time = true

    def levels(self) -> list[tuple[int | None, int]]:
        """The stages, each with the number of its steps in one of the whole mesh."""
        mesh = self._engine.mesh
        if not self._engine.subcycling:
            return [(None, 1)]
        return [(n, 2 ** (n - mesh.coarsest)) for n in range(mesh.coarsest, mesh.tree.depth + 1)]

    def limits(self) -> list[float]:
        """Each limiting unit's longest step of the whole mesh."""
        engine = self._engine
        if engine.limits is None:
            engine.limits = self._survey_levels()
        return engine.limits

    def survey_after(self, dt: float) -> list[float]:
        """The same, for a state that has just been advanced by `dt`."""
        with self.showing(self._end(dt)):
            return self._survey_levels()

    def limits_outlast(self, unit: Unit) -> bool:
        """Whether the limits still hold after a unit's `end_step`: it has no part in them."""
        limiters = self._engine.finish.limiters
        apart = unit not in limiters and not unit.fields
        return apart and self._engine.registry.compiled([unit, *limiters])

    def _survey_levels(self) -> list[float]:
        engine = self._engine
        found = [engine.stepper.stretched(self._survey(level), n) for level, n in self.levels()]
        return engine.ranks.minimum(list(map(min, zip(*found, strict=True))))

    def _survey(self, level: int | None) -> list[float]:
        return self._engine.finish.survey(self._engine.stage(level), self.time).limits

    def plain_step(self) -> float:
        """A stable step for all levels and units at once, with no subcycle or super-step."""
        engine = self._engine
        stable = combined(engine.ranks.minimum(self._survey(None)))
        step = min(stable, engine.motion.limit, self._values.dtmax)
        return step if math.isfinite(step) else 0.0

    @cached_property
    def _is_unannounced(self) -> bool:
        values = self._values
        heeded = values.dt_source_tolerance > 0 and values.dtmax == math.inf
        return heeded and any(map(acts_unannounced, self._engine.registry.units))

    def next_step(self, until: float) -> tuple[float, float]:
        """The step as planned, and as shortened to end at `until`."""
        values, stable = self._values, combined(self.limits())
        self._until, self._ceiling, self._unlanded, self._is_cut = until, 0.0, 0.0, False
        least = self._least(self.time, self.longest)
        if stable < least or self.time + stable == self.time:
            raise StepError(self._collapse(stable, least))
        if self.time + values.dtmax == self.time:
            raise StepError(f"dtmax = {values.dtmax:g} is too short to change the time")
        planned = min(
            stable,
            self._engine.motion.limit,
            values.dtmax,
            (self.planned * values.tstep_change_factor or values.dtinit) or math.inf,
            self.ceiling if self.steps < self.ceiling_ends else math.inf,
            (self.accurate if self._engine.supersteps.units else 0.0) or math.inf,
            self.span / _LEAST_STEPS if self._is_unannounced else math.inf,
        )
        left = until - self.time
        dt = left if left < planned * (1 + 1e-9) else planned
        if not math.isfinite(dt):
            raise StepError("nothing limits the time step; set dtmax or tmax")
        return (planned if math.isfinite(planned) else dt), dt

    def note_failure(self, dt: float) -> None:
        """A step of `dt` has failed, so the next few should not try as much."""
        self._ceiling = 0.5 * dt

    def note_overrun(self, dt: float) -> None:
        """A step of `dt` was too long for what happened in it."""
        self._ceiling, self._unlanded = 0.7 * dt, 0.0
        is_plain = not all(unit.compiled for unit in self._drivers)
        self._is_cut = is_plain or self._engine.boundaries.in_python

    def note_forcing(self, dt: float) -> None:
        """Looking ahead has cut the step to `dt`."""
        if dt < self._values.dtmin or self.time + dt == self.time:
            raise StepError(
                f"the time step has collapsed to {dt:.3g}, set by a source, a force or a "
                "boundary's state (dtmin, dt_source_tolerance)"
            )
        self._unlanded, self._is_cut = 0.0, True

    def note_landing(self, dt: float) -> None:
        """The step is shorter than `dt` for a reason that has no bearing on the next."""
        self._unlanded = max(self._unlanded, dt)

    def _end(self, dt: float) -> float:
        return self._until if dt == self._until - self.time else self.time + dt

    def tick(self, planned: float, wanted: float, taken: float, until: float) -> None:
        engine, tree = self._engine, self._engine.mesh.tree
        self.time = until if taken == until - self.time else self.time + taken
        meant = max(taken, self._unlanded)
        self.planned = planned if meant == wanted else meant
        self.steps, self.dt = self.steps + 1, taken
        self.longest = taken if self._is_cut else max(self.longest, taken)
        self.accurate = engine.supersteps.accurate
        if self._ceiling:
            self.ceiling, self.ceiling_ends = self._ceiling, self.steps + _HOLD
        for level, steps in self.levels():
            count = tree.is_leaf[tree.at_level(level)].sum() if level else len(tree.leaves)
            self.cell_updates += int(count) * steps * tree.domain.cells_per_block

    def _collapse(self, stable: float, least: float) -> str:
        """Names the unit with the least limit, and the place where it is least."""
        engine, stage = self._engine, self._engine.stage(None)
        unit = engine.finish.limiters[int(np.argmin(self.limits()))]
        worst = (math.inf, "")
        for n in range(len(stage.nodes)):
            piece = WorkBatch(stage, slice(n, n + 1), guarded=False)
            cells = piece.offer(engine.field.now, self.time).sample.cells(0)
            limit = np.nan_to_num(unit.max_timestep(cells), nan=-math.inf, posinf=math.inf)
            if (own := float(np.min(limit))) < worst[0]:
                speed = cells["sound"] + sum(abs(cells[f"vel{c}"]) for c in "xyz")
                score = np.broadcast_to(limit if np.size(limit) > 1 else -speed, cells.shape)
                cell = np.unravel_index(np.argmin(score), cells.shape)
                worst = own, describe_place(piece, tuple(map(int, cell)))
        value, place = min(engine.ranks.gather(worst))
        if value < 0:
            given = "NaN" if value < -1e308 else f"{value:.3g}"
            return f"max_timestep of {unit.name} gives {given} near {place}; it must be positive"
        return (
            f"the time step has collapsed to {stable:.3g}, set by {unit.name} near {place}. "
            f"The least allowed is {least:.3g} (dtmin, dt_collapse_factor)."
        )
