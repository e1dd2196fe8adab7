"""Orders of convergence, Richardson's extrapolation, and whether to trust them."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from scipy.optimize import brentq

Orders = list[float | None]
CONVERGING, UNCONFIRMED, UNKNOWN = "converging", "unconfirmed", "no order"
NOT_ASYMPTOTIC, FLOOR, ROUNDING = "not asymptotic", "floor", "rounding"
ROUNDING_ERROR = 1e-14  # of a quantity's size
_STEADY = 0.25  # orders that are this close are the same
_SCHEME_ORDER, _SAFETY = 2.0, 1.25  # of the grid convergence index (Roache 1994)
_LARGEST_ORDER = 30.0


def _is_measurable(coarse: float, fine: float, noise: float) -> bool:
    return 0 < coarse < math.inf and 0 < fine < math.inf and max(coarse, fine) > noise


def orders_of_errors(errors: Sequence[float], spacings: Sequence[float], noise: float) -> Orders:
    """p in e = C h^p, for each run and the next."""
    pairs = zip(itertools.pairwise(errors), itertools.pairwise(spacings), strict=True)
    return [
        math.log(e1 / e2) / math.log(h1 / h2) if _is_measurable(e1, e2, noise) else None
        for (e1, e2), (h1, h2) in pairs
    ]


def _order_of_three(coarse: float, fine: float, spacings: Sequence[float]) -> float | None:
    """p in coarse / fine = (h₁^p − h₂^p) / (h₂^p − h₃^p)."""
    a, b = (math.log(h1 / h2) for h1, h2 in itertools.pairwise(spacings))
    if math.isclose(a, b):
        return math.log(coarse / fine) / a

    def miss(p: float) -> float:
        ratio = math.expm1(a * p) / -math.expm1(-b * p) if p else a / b
        return math.log(ratio * fine / coarse)

    limit = min(_LARGEST_ORDER, 500 / max(a, b))
    return float(brentq(miss, -limit, limit)) if miss(-limit) < 0 < miss(limit) else None


def orders_of_differences(gaps: Sequence[float], spacings: Sequence[float], noise: float) -> Orders:
    """The order of each three runs in a row, from the differences of each run and the next."""
    return [
        _order_of_three(coarse, fine, spacings[n : n + 3])
        if _is_measurable(coarse, fine, noise)
        else None
        for n, (coarse, fine) in enumerate(itertools.pairwise(gaps))
    ]


def verdict(errors: Sequence[float], orders: Orders, noise: float) -> str:
    """What a sequence of errors, or of differences, and its orders show."""
    if errors and errors[-1] <= noise:
        return ROUNDING
    if not orders or (last := orders[-1]) is None:
        return UNKNOWN
    earlier = [order for order in orders[:-1] if order is not None]
    if abs(last) < _STEADY or last < min(0.5 * max(earlier, default=-math.inf), 1.0) > _STEADY:
        return FLOOR
    if last < 0 or (earlier and abs(last - earlier[-1]) > _STEADY):
        return NOT_ASYMPTOTIC
    return CONVERGING if earlier else UNCONFIRMED


def extrapolate(values: Sequence[float], spacings: Sequence[float] | None) -> dict[str, Any]:
    """Richardson's estimate of the limit of a scalar from its last three values, and its error.

    The error is the grid convergence index, with no credit for an order above the scheme's.
    """
    found: dict[str, Any] = {"values": list(values), "order": None, "estimate": None, "error": None}
    if not all(map(math.isfinite, values)):
        return found | {"verdict": UNKNOWN}
    steps = [b - a for a, b in itertools.pairwise(values)]
    gaps, noise = [abs(step) for step in steps], 10 * ROUNDING_ERROR * max(map(abs, values))
    if spacings is None:
        return found | {"verdict": ROUNDING if max(gaps) <= noise else UNKNOWN}
    if max(gaps[-2:]) <= noise:
        return found | {"estimate": values[-1], "error": noise, "verdict": ROUNDING}
    orders = orders_of_differences(gaps, spacings, noise)
    for n, (before, after) in enumerate(itertools.pairwise(steps)):
        if (before > 0) != (after > 0):
            orders[n] = None
    if not orders or (order := orders[-1]) is None or order < _STEADY:
        return found | {"verdict": NOT_ASYMPTOTIC if orders else UNKNOWN}
    ratio = spacings[-2] / spacings[-1]
    turned = len(orders) > 1 and orders[-2] is None
    return found | {
        "order": order,
        "estimate": values[-1] + steps[-1] / (ratio**order - 1),
        "error": _SAFETY * gaps[-1] / (ratio ** min(order, _SCHEME_ORDER) - 1),
        "verdict": NOT_ASYMPTOTIC if turned else verdict(gaps, orders, noise),
    }
