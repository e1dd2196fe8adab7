"""`amrflux study`."""

from typing import Annotated

from typer import Option

from .options import Assignments, Output, Par, Quiet, SetupName, Threads

_RUNS = Option("--runs", metavar="N", help="Runs in the ladder; by default 3.")
_VARY = Option(
    "--vary",
    metavar="WHAT[=A,B,C]",
    help="resolution, depth or a parameter, perhaps with its factors, levels or values.",
)
_AXES = Option("--axes", metavar="A[,B]", help="Refine only along these axes, such as r.")
_BETWEEN = Option("--between", help="Compare each run with the next, not with the exact state.")
_UNIFORM = Option(
    "--uniform/--no-uniform", help="Run uniform meshes beside AMR; by default, for depths."
)
_SCALAR = Option(
    "--scalar",
    metavar="COLUMN[:HOW]",
    help="A history column to extrapolate: its final, change, mean, late, min or max. Repeatable.",
)


def command(
    setup: SetupName,
    assignments: Assignments = None,
    par: Par = None,
    output: Output = None,
    runs: Annotated[int | None, _RUNS] = None,
    vary: Annotated[str, _VARY] = "resolution",
    axes: Annotated[str | None, _AXES] = None,
    between: Annotated[bool, _BETWEEN] = False,
    uniform: Annotated[bool | None, _UNIFORM] = None,
    scalars: Annotated[list[str] | None, _SCALAR] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Measure how a setup converges, in studies/SETUP. The same command resumes a study."""
    from ..parameters import from_arguments
    from ..studies.api import ladder_of
    from ..studies.run_series import RunSeries

    layers = [from_arguments(assignments or ())]
    ladder = ladder_of(setup, par, layers, (), vary, None, runs, axes, uniform)
    RunSeries(threads, quiet, between).run(ladder, output, scalars or ())
