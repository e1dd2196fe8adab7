"""The runs of a study: which parameters each one changes."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ..errors import InputError
from ..loading.configuration import Configuration
from ..mesh.geometry.domain import Domain
from ..mesh.parameters import MeshParameters
from ..parameters import Assignment, Parameter, Values
from ..parameters.literals import spell
from ..parameters.values import unknown

RESOLUTION, DEPTH = "resolution", "depth"
USUAL_RUNS, _MOST_RUNS = 3, 100
_FACTOR = Parameter(1, "", minimum=1)


@dataclass(frozen=True)
class Rung:
    """One run. `value` is the varied parameter's, or the finest cells across the domain."""

    configuration: Configuration
    label: str
    value: Any
    spacing: float | None  # what goes to 0 along the ladder, if anything does


@dataclass(frozen=True)
class Ladder:
    varied: str
    measure: str  # what the rungs' values are
    series: dict[str, list[Rung]]  # the one that was asked for, and perhaps a uniform one beside it

    @property
    def refines(self) -> bool:
        return self.varied in (RESOLUTION, DEPTH)


def _chosen_axes(domain: Domain, axes: Sequence[str] | str | None) -> list[int]:
    names = domain.axes[: domain.ndim]
    known = dict(zip("xyz", range(domain.ndim), strict=False)) | {n: a for a, n in enumerate(names)}
    words = axes.split(",") if isinstance(axes, str) else axes or names
    try:
        return sorted({known[str(word).strip().lower()] for word in words})
    except KeyError as error:
        raise InputError(f"no axis {error}; this mesh has {', '.join(names)}") from None


def _steps(varied: str, base: Values, given: Sequence[Any] | None, runs: int) -> list[Any]:
    """The factors, the levels or the parameter's values."""
    if given is None:
        if varied == RESOLUTION:
            return [2**n for n in range(runs)]
        if varied == DEPTH:
            return [base["lrefine_max"] + n for n in range(runs)]
        start = base[varied]
        if isinstance(start, bool | str) or not 0 < start < math.inf:
            raise InputError(f"{varied} is {spell(start)}; give its values: --vary {varied}=A,B,C")
        return [start * 2**n if isinstance(start, int) else start / 2**n for n in range(runs)]
    declaration = _FACTOR if varied in (RESOLUTION, DEPTH) else base.declaration(varied)
    steps = []
    for value in given:
        try:
            steps.append(declaration.convert(value))
        except InputError as fault:
            raise InputError(Assignment(varied, value, "the study").fault(str(fault))) from None
    if len(set(steps)) < len(steps):
        raise InputError(f"the values of {varied} must all differ")
    return sorted(steps) if declaration is _FACTOR else steps


def _spacings(values: Sequence[Any]) -> Sequence[float | None]:
    """A ladder that falls is taken to head for 0, and one that rises for infinity."""
    if all(not isinstance(v, bool | str) and 0 < v < math.inf for v in values):
        if all(a > b for a, b in itertools.pairwise(values)):
            return values
        if all(a < b for a, b in itertools.pairwise(values)):
            return [1 / value for value in values]
    return [None] * len(values)


def _count(runs: int | None, given: Sequence[Any] | None) -> int:
    count = (USUAL_RUNS if given is None else len(given)) if runs is None else runs
    if not isinstance(count, Integral) or not 2 <= count <= _MOST_RUNS:
        raise InputError(f"a study needs from 2 to {_MOST_RUNS} runs, not {count}")
    if given is not None and len(given) != count:
        raise InputError(f"{count} runs are asked for, but {len(given)} values are given")
    return int(count)


def _varied_name(vary: str, base: Values) -> str:
    name = vary.strip().lower()
    if name in (RESOLUTION, DEPTH, "lrefine_max"):
        return RESOLUTION if name == RESOLUTION else DEPTH
    if name not in base:
        raise unknown(Assignment(vary, "...", "the study"), [*base, RESOLUTION, DEPTH])
    return next(own for own in base if own.lower() == name)


def _mesh_rung(configuration: Configuration, axis: int) -> Rung:
    values = configuration.values
    domain, depth = MeshParameters(values).domain(), values["lrefine_max"]
    cells = [domain.roots[a] * domain.block[a] << depth - 1 for a in range(domain.ndim)]
    levels = f" levels {values['lrefine_min']}-{depth}" * (depth > values["lrefine_min"])
    return Rung(configuration, "x".join(map(str, cells)) + levels, cells[axis], 1 / cells[axis])


def build_ladder(
    configure: Callable[[dict[str, Any]], Configuration],
    vary: str,
    given: Sequence[Any] | None,
    runs: int | None,
    axes: Sequence[str] | str | None,
    uniform: bool | None,
) -> Ladder:
    """`configure` gives the run that has some parameters changed."""
    base = configure({}).values
    domain, varied = MeshParameters(base).domain(), _varied_name(vary, base)
    if axes is not None and varied != RESOLUTION:
        raise InputError("only a ladder of resolutions can refine chosen axes")
    steps, chosen = _steps(varied, base, given, _count(runs, given)), _chosen_axes(domain, axes)
    if varied not in (RESOLUTION, DEPTH):
        if uniform:
            raise InputError("only a ladder of resolutions or depths has uniform runs beside it")
        rungs = [
            Rung(configure({varied: v}), f"{varied}={v if isinstance(v, str) else spell(v)}", v, h)
            for v, h in zip(steps, _spacings(steps), strict=True)
        ]
        return Ladder(varied, varied, {varied: rungs})
    if varied == DEPTH:
        changes = [{"lrefine_max": level} for level in steps]
    else:
        keys = [f"nblock{'xyz'[axis]}" for axis in chosen]
        changes = [{key: base[key] * factor for key in keys} for factor in steps]
    rungs = [_mesh_rung(configure(change), chosen[0]) for change in changes]
    depths = [rung.configuration.values["lrefine_max"] for rung in rungs]
    series = {"AMR" if depths[-1] > base["lrefine_min"] else "uniform": rungs}
    if "AMR" in series and (varied == DEPTH if uniform is None else uniform):
        series["uniform"] = [
            _mesh_rung(configure(change | {"lrefine_min": depth}), chosen[0])
            for change, depth in zip(changes, depths, strict=True)
        ]
    return Ladder(varied, f"finest cells along {domain.axes[chosen[0]]}", series)
