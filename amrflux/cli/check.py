"""`amrflux check`."""

from .options import Assignments, Par, SetupName


def command(setup: SetupName, assignments: Assignments = None, par: Par = None) -> None:
    """Validate a setup, and show its mesh, memory and first time step."""
    from ..loading.configuration import configure
    from ..parameters import from_arguments
    from ..running.job import Job
    from ..running.preview import preview

    with Job(None).active() as job:
        engine, _ = job.build(configure(setup, par, [from_arguments(assignments or ())]))
        job.reporter.say(preview(engine))
