"""The parts of a kernel get no machine code of their own, and can still do all that numba can."""

import numba
import numpy as np
import pytest
from numba.core import event

from amrflux.kernels import inline, routine, threaded

SECOND = 1


def compiled_by(call):
    """The names of the functions that numba compiles for a call."""
    with event.install_recorder("numba:compile") as recorder:
        call()
    return {e.data["dispatcher"].py_func.__name__ for _, e in recorder.buffer if e.data}


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("AMRFLUX_CACHE_DIR", str(tmp_path))


def test_only_the_whole_kernel_is_assembled():
    @routine
    def pick(mixed):
        return mixed[0] * mixed[SECOND][-1] + mixed[-1]

    @threaded
    def fill(b, thread, data, out):
        out[b] = pick((2, data, 0.5))

    out = np.zeros(2)
    assert compiled_by(lambda: fill(2, np.arange(4.0), out)) == {"pick", "fill"}
    assert out.tolist() == [6.5, 6.5]
    (built,) = pick.overloads.values()
    assert not built.library.get_pointer_to_function(built.fndesc.mangled_name)


def test_a_part_can_print(capsys):
    @inline
    def say(number):
        print(number)

    @threaded
    def talk(b, thread, first):
        say(first + b)

    talk(2, 7)
    assert capsys.readouterr().out == "7\n8\n"


def test_a_part_can_have_inner_functions():
    @threaded
    def fill(b, thread, out):
        def shifted(x):
            return x + b

        out[b] = shifted(10)

    fill(2, out := np.zeros(2))
    assert out.tolist() == [10, 11]


@routine
def is_even(n):
    if n == 0:
        return True
    return is_odd(n - 1)


@routine
def is_odd(n):
    if n == 0:
        return False
    return is_even(n - 1)


def test_parts_can_call_each_other_and_be_called_by_plain_numba():
    caller = numba.njit(lambda n: is_even(n))
    assert [caller(n) for n in range(4)] == [True, False, True, False]


def test_numba_is_left_as_it_was_after_an_error():
    @threaded
    def wrong(b, thread, out):
        out[b] = out + "text"

    usual = numba.types.Function.get_call_type
    with pytest.raises(numba.TypingError):
        wrong(1, np.zeros(1))
    assert numba.types.Function.get_call_type is usual
