"""`amrflux run`."""

from ..garbage import seldom_collected
from .options import Assignments, Output, Overwrite, Par, Quiet, SetupName, Threads


def command(
    setup: SetupName,
    assignments: Assignments = None,
    par: Par = None,
    output: Output = None,
    threads: Threads = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Run a setup. Its files go in runs/SETUP unless -o is given."""
    with seldom_collected():
        from ..loading.configuration import configure
        from ..parameters import from_arguments
        from ..running.job import Job

    with Job(threads, quiet).active() as job:
        job.start(configure(setup, par, [from_arguments(assignments or ())]), output, overwrite)
