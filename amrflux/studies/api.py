"""`amrflux.study`."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..loading.configuration import Layer, Units, configure, from_keywords, listed_units
from ..parameters import from_mapping
from ..running.job import PathLike, SetupLike
from .ladder import RESOLUTION, Ladder, build_ladder
from .result import Study
from .run_series import RunSeries
from .scalars import Wanted


def ladder_of(
    setup: SetupLike,
    par: str | Path | None,
    layers: Sequence[Layer],
    units: Units,
    vary: str,
    values: Iterable[Any] | str | None,
    runs: int | None,
    axes: Sequence[str] | str | None,
    uniform: bool | None,
) -> Ladder:
    """`vary` may end with the values, as in cfl=0.8,0.4,0.2."""
    vary, equals, listed = vary.partition("=")
    if equals and values is not None:
        raise InputError("the values to vary are given twice")
    values = listed if equals else values
    given = values.split(",") if isinstance(values, str) else None if values is None else [*values]
    changed, units = partial(from_mapping, label="the study"), listed_units(units)
    return build_ladder(
        lambda changes: configure(setup, par, [*layers, changed(changes)], units),
        *(vary, given, runs, axes, uniform),
    )


def study(
    setup: SetupLike,
    par: str | Path | None = None,
    output: PathLike | None = None,
    runs: int | None = None,
    *,
    vary: str = RESOLUTION,
    values: Iterable[Any] | None = None,
    axes: Sequence[str] | str | None = None,
    between: bool = False,
    uniform: bool | None = None,
    scalars: Wanted = (),
    threads: int | None = None,
    units: Units = (),
    quiet: bool = False,
    **parameters: Any,
) -> Study:
    """Run a ladder of "resolution", of "depth" or of a parameter, and measure how it converges.

    Errors are against the exact state or, without one or with `between`, from run to run.
    `scalars` are columns of the history, or {name: function of a Run}. Other keywords are
    parameters. Runs that `output` already holds are reused if their code and parameters match.
    """
    layers, units = from_keywords(units, parameters)
    ladder = ladder_of(setup, par, layers, units, vary, values, runs, axes, uniform)
    return RunSeries(threads, quiet, between).run(ladder, output, scalars)
