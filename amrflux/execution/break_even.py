"""Estimates on how many cells a traced chain overtakes batches of numpy.

A trace costs the same on any mesh, and saves some time in each cell. The estimate goes by counts,
and not by a clock, so a run always takes the same path. The times were fitted to 18 jobs on one
core of a Zen 3, whose break-even they give within a factor of about two.
"""

import math

from ..tracing.tracer import Counts

# Microseconds to trace a job: without guards, with them, and for each array and each link.
_BARE_JOB, _GUARDED_JOB, _ARRAY, _LINK = 300.0, 670.0, 32.0, 14.0
# Nanoseconds that batches take longer in each cell: without guards, with them, and for each array,
# whole or picked by a mask. Against those, each step of a kernel takes some.
_BARE, _GUARDED, _WHOLE, _PICKED, _STEP = 6.0, 76.0, 1.2, 0.4, 0.26


def break_even(counts: Counts, links: int, guarded: bool) -> float:
    """`links` is the length of the whole chain."""
    arrays, picked = counts["arrays"], counts["picked"]
    fixed = (_GUARDED_JOB if guarded else _BARE_JOB) + _ARRAY * arrays + _LINK * links
    saved = (_GUARDED if guarded else _BARE) + _WHOLE * (arrays - picked) + _PICKED * picked
    saved -= _STEP * counts["steps"]
    return 1000 * fixed / saved if saved > 0 else math.inf
