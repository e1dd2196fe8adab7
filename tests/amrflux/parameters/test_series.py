"""Parameters of which a run may have any number."""

import pickle

import pytest

from amrflux.errors import InputError
from amrflux.parameters import (
    Configurable,
    Numbered,
    Parameter,
    parse_text,
    reference_table,
    resolve,
)
from amrflux.parameters.configurable import declare_series, declares


class Probes(Configurable):
    title = "Probes"


class Later(Configurable):
    size_1 = Parameter(1.0, "Not one of a series")


declare_series(Probes, place=Numbered(0.0, "Where", minimum=0), reads=Numbered("dens", "What"))


def values_of(text):
    return resolve([Probes, Later], [parse_text(text, "a.par")])


def test_setting_one_brings_in_its_fellows_in_order():
    values = values_of("PLACE_100 = 2\nreads_9 = pres")
    assert list(values)[6:] == [
        *("place_4", "reads_4", "place_9", "reads_9", "place_100", "reads_100", "size_1")
    ]
    assert (values["place_100"], values["reads_100"], values["place_9"]) == (2, "dens", 0)
    assert list(values_of(values.to_text()).items()) == list(values.items())


def test_a_derived_value_can_have_a_new_number():
    values = pickle.loads(pickle.dumps(values_of("place_9 = 1"))).replaced(reads_6="pres")
    assert list(values.items()) == list(values_of("place_9 = 1\nreads_6 = pres").items())


def test_every_number_is_checked():
    with pytest.raises(InputError, match=r"a.par:1: place_7 = -1: must be at least 0"):
        values_of("place_7 = -1")


@pytest.mark.parametrize("name", ["place", "place_0", "place_05", "place_N", "size_2", "plase_7"])
def test_other_names_are_unknown(name):
    assert declares([Probes, Later], "Place_7")
    assert not declares([Probes, Later], name)
    with pytest.raises(InputError, match="unknown parameter; did you mean"):
        values_of(f"{name} = 1")


def test_the_reference_has_one_row_for_all_numbers():
    names = [row.split()[1] for row in reference_table([Probes, Later]).splitlines() if "`" in row]
    assert names == ["`place_N`", "`reads_N`", "`size_1`"]
