"""Random numpy on bare arrays, with zeros of both signs, infinities and NaNs."""

import pytest

from amrflux.tracing import positions
from tests.amrflux.tracing.harness import on_tape
from tests.amrflux.tracing.programs import Writer

SHAPES = ((3, 2, 3, 7), (1, 1, 1, 9), (5, 1, 4, 6), (2, 1, 1, 16))


def program(seed):
    writer = Writer(seed, "abcpq", ("x", "y", "real", "(x * y)"), ("k",))
    writer.variables += ["p", "q"] * (seed % 2)
    lines = writer.statements(6, 1 + seed % 3 // 2)
    return [*lines, f"p[...] = {writer.variables[-1]}", f"q[...] = {writer.floats(2)}"]


def check(seeds, monkeypatch):
    for seed in seeds:
        monkeypatch.setattr(positions, "LEAST_CELLS", 0 if seed % 5 < 3 else 10**9)
        lines = program(seed)
        assert on_tape(lines, seed, SHAPES[seed // 2 % 4]) == "", "\n".join(lines)


def test_random_programs(monkeypatch):
    check(range(40), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(100, 2100, 500))
def test_many_random_programs(first, monkeypatch):
    check(range(first, first + 500), monkeypatch)
