"""`amrflux restart`."""

from typing import Annotated

from typer import Argument, Option

from ..garbage import seldom_collected
from .options import Assignments, Output, Overwrite, Quiet, Threads
from .usage_hints import check_not_a_setup


def command(
    source: Annotated[
        str, Argument(metavar="DIR_OR_CHECKPOINT", help="A checkpoint, or a run's directory.")
    ],
    assignments: Assignments = None,
    output: Output = None,
    threads: Threads = None,
    setup: Annotated[
        str | None, Option("--setup", metavar="DIR", help="The setup, if it has moved.")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Go on from a checkpoint, in the same directory unless -o is given."""
    with seldom_collected():
        from ..parameters import from_arguments
        from ..running.job import Job

    check_not_a_setup(source)
    with Job(threads, quiet).active() as job:
        job.resume(source, output, overwrite, setup, [from_arguments(assignments or ())])
