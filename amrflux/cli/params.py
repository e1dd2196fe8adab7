"""`amrflux params`."""

from ..failures import show
from .options import Assignments, Par, SetupName


def command(setup: SetupName, assignments: Assignments = None, par: Par = None) -> None:
    """Show every parameter of a setup, its value and meaning, as a parameter file."""
    from ..loading.configuration import configure
    from ..parameters import from_arguments

    show(configure(setup, par, [from_arguments(assignments or ())]).values.to_text().rstrip())
