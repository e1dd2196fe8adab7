"""Estimates on how many cells a traced chain overtakes batches of numpy.

A trace costs the same on any mesh, and saves some time in each cell. The estimate goes by counts,
and not by a clock, so a run always takes the same path. The times were fitted on one core.
"""

import math

from ..tracing.tracer import Counts

# Microseconds to trace a job: at all, and for each array, step of a kernel, and link.
_JOB, _ARRAY, _STEP, _LINK = 50.0, 7.0, 2.0, 20.0
# Nanoseconds in each cell. Batches cost some with guards or without, and for each of the
# framework's kernels, and each array, whole or picked by a mask. So do a chain's steps and links.
_GUARDED, _BARE, _KERNEL, _WHOLE, _PICKED = 12.0, 4.0, 1.2, 0.6, 0.2
_STEP_RUN, _LINK_RUN = 0.12, 0.5


def break_even(counts: Counts, links: int, guarded: bool) -> float:
    """`links` is the length of the whole chain."""
    fixed = _JOB + _ARRAY * counts["arrays"] + _STEP * counts["steps"] + _LINK * links
    saved = (_GUARDED if guarded else _BARE) + _KERNEL * (links - counts["links"])
    saved += _WHOLE * counts["arrays"] - (_WHOLE - _PICKED) * counts["picked"]
    saved -= _STEP_RUN * counts["steps"] + _LINK_RUN * counts["links"]
    return 1000 * fixed / saved if saved > 0 else math.inf
