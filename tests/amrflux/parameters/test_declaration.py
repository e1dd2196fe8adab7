import math
from pathlib import Path

import numpy as np
import pytest

from amrflux.errors import InputError
from amrflux.parameters import Configurable, Parameter, reference_table, resolve

REAL, INTEGER = Parameter(1.0, "A real"), Parameter(1, "An integer")
LOGICAL, STRING = Parameter(True, "A logical"), Parameter("", "A string")
WALL = Parameter("Outflow", "Wall", choices=["Outflow", "mirror"], aliases={"Reflect": "mirror"})
COURANT = Parameter(0.8, "Courant number", above=0, maximum=1)


@pytest.mark.parametrize(
    ("parameter", "raw", "expected"),
    [
        *[(REAL, raw, 1.0) for raw in ("1", "1.", "+1.0", "1d0", 1, np.int32(1), np.float32(1))],
        *[(REAL, raw, 1e-3) for raw in ("1e-3", "1.D-3", ".001", "1E-003", "1/1000", "1e−3")],
        (REAL, "5/3", 5 / 3),
        (REAL, "-5. / 3.", -5 / 3),
        (REAL, "-Infinity", -math.inf),
        *[(INTEGER, raw, 100) for raw in ("100", "1e2", "100.", "0100", 100.0, np.int64(100))],
        (INTEGER, "9007199254740993", 2**53 + 1),
        *[(LOGICAL, raw, True) for raw in (".true.", "T", ".T.", "TRUE", "on", np.True_)],
        *[(LOGICAL, raw, False) for raw in (".FALSE.", "f", "false", "off", "0", False)],
        (STRING, Path("out"), "out"),
        (STRING, np.str_(" A "), " A "),
        (WALL, "OUTFLOW", "Outflow"),
        (WALL, "reflect", "mirror"),
        (COURANT, "1", 1.0),
    ],
)
def test_spellings(parameter, raw, expected):
    value = parameter.convert(raw)
    assert value == expected
    assert type(value) is type(expected)


@pytest.mark.parametrize(
    ("parameter", "raw", "cause"),
    [
        *[(REAL, raw, "NaN") for raw in ("nan", "NaN", math.nan, "inf/inf")],
        *[(REAL, raw, "double precision") for raw in ("1e999", "1e-999", "1e200/1e-200", 10**400)],
        *[(REAL, raw, "a number") for raw in ("", "1 2", "1_0", "1/2/3", "2 cm", True, None, [1])],
        (REAL, "0,8", "decimal mark"),
        (REAL, "2*pi", "no expressions"),
        (REAL, "1/0", "zero"),
        *[(INTEGER, raw, "whole") for raw in ("1.5", "5/3", "inf", "nan", 1.5, True, "1e30")],
        (INTEGER, "12.000", "ambiguous"),
        *[(LOGICAL, raw, ".true. or") for raw in ("tru", "fast", "2", ".1", "", 0.5)],
        (STRING, 3, "a string"),
        (WALL, "outflw", 'did you mean "Outflow"'),
        (WALL, "reflct", 'did you mean "mirror"'),
        *[(COURANT, raw, "above 0 and at most 1") for raw in (0, "1.0000001")],
        (Parameter(1, "Level", minimum=1), 0, "at least 1"),
        (Parameter(1, "Order", choices=(1, 3)), 2, "one of 1, 3"),
    ],
)
def test_refusals_name_their_cause(parameter, raw, cause):
    with pytest.raises(InputError, match=cause):
        parameter.convert(raw)


@pytest.mark.parametrize(
    ("default", "options", "cause"),
    [
        (None, {}, "bool, int, float or str"),
        (math.nan, {}, "NaN"),
        (0.0, {"above": 0}, "above 0"),
        ("a", {"minimum": 0}, "only a number"),
        ("a", {"choices": "ab"}, "not one string"),
        ("a", {"choices": ["a"], "aliases": {"b": "c"}}, "not a choice"),
    ],
)
def test_faulty_declarations(default, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Parameter(default, "Help", **options)


class Solver(Configurable):
    cfl = COURANT
    order = INTEGER


def test_inherited_parameters_become_plain_attributes():
    class Child(Solver):
        order = Parameter(3, "Order")
        wall = WALL

    values = resolve([Child], [])
    assert vars(Child(values)) == {"parameters": values, "cfl": 0.8, "order": 3, "wall": "Outflow"}
    assert list(Child.declared()) == ["cfl", "order", "wall"]
    assert Child.cfl is COURANT


def test_plain_attribute_cannot_hide_a_parameter():
    class Child(Solver):
        cfl = 0.5

    with pytest.raises(InputError, match=r"Child\.cfl hides"):
        Child.declared()


def test_reading_before_init_is_explained():
    with pytest.raises(AttributeError, match="call super"):
        _ = Solver.__new__(Solver).cfl


def test_reference_keeps_text_as_text():
    class Odd(Configurable):
        title = "The <odd> one"
        mark = Parameter("a|`b", "Uses |v| *\nsmall_p", fixed=True)

    lines = reference_table([Solver, Configurable, Odd]).splitlines()
    assert [line for line in lines if line.startswith("#")] == ["## Solver", r"## The \<odd\> one"]
    assert "| `cfl` | real | `0.8` | above 0 and at most 1 | Courant number |" in lines
    assert lines[-1] == (
        r'| `mark` | string | ``"a\|`b"`` |  | Uses \|v\| \* small_p (cannot change on restart) |'
    )
