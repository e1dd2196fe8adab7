"""Orders, verdicts and extrapolation, on sequences whose limits are known."""

import pytest

from amrflux.studies.convergence import extrapolate, orders_of_errors, verdict

HALVING = [1, 1 / 2, 1 / 4, 1 / 8]


@pytest.mark.parametrize("spacings", [HALVING, [1, 0.8, 0.3], [0.9, 0.3, 0.2]])
@pytest.mark.parametrize("order", [0.5, 1, 2, 3.5])
def test_a_power_law_is_extrapolated_to_its_limit(spacings, order):
    values = [7 - 3 * h**order for h in spacings]
    found = extrapolate(values, spacings)
    assert (found["order"], found["estimate"]) == pytest.approx((order, 7), rel=1e-9)
    assert found["error"] >= abs(values[-1] - 7)


def test_the_error_covers_the_next_term():
    found = extrapolate([1 + h**2 + h**3 for h in HALVING], HALVING)
    assert 0 < abs(found["estimate"] - 1) < found["error"] < 0.03


@pytest.mark.parametrize(
    "values", [[1, 1.4, 1.3], [1, 1.1, 1.5], [1, 2, 3], [1, 2, float("nan")], [1, 2]]
)
def test_values_that_do_not_settle_get_no_estimate(values):
    assert extrapolate(values, HALVING[: len(values)])["estimate"] is None


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([h**2 for h in HALVING], "converging"),
        ([h**0.7 for h in HALVING], "converging"),
        ([1, 0.25], "unconfirmed"),
        ([h**2 + 0.2 for h in HALVING], "floor"),
        ([1, 1, 1], "floor"),
        ([1, 0.8, 0.3], "not asymptotic"),
        ([1, 2, 4], "not asymptotic"),
        ([1e-12, 1e-15], "rounding"),
        ([0, 0, 0], "rounding"),
    ],
)
def test_verdicts(errors, expected):
    orders = orders_of_errors(errors, HALVING[: len(errors)], 1e-14)
    assert verdict(errors, orders, 1e-14) == expected
