"""Finding, choosing and importing units and setups."""

import sys

import pytest

import amrflux
from amrflux import InputError, Simulation
from amrflux.catalogue import builtin_units
from amrflux.loading.configuration import configure
from amrflux.parameters import flash, from_mapping
from tests.amrflux.loading.projects import setup_text, unit_text, write

OWN_EOS = """
import amrflux
class Own(amrflux.EquationOfState):
    has_energy = False
    def pressure(self, gas): return 9 * gas["dens"]
    def sound_speed(self, gas): return 3.0
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def history(setup, **options):
    return Simulation(setup, ndim=1, **options).history()


def names(setup, units):
    return [u.name for u in configure(setup, None, [from_mapping({"units": units}, "test")]).units]


@pytest.mark.parametrize(
    "place", ["mine.py", "mine/unit.py", "mine/__init__.py", "units/mine.py", "units/mine/unit.py"]
)
def test_a_unit_beside_the_setup_is_found_and_can_use_its_helpers(tmp_path, place):
    files = {place: unit_text("helpers.VALUE", "import helpers"), "helpers.py": "VALUE = 7"}
    write(tmp_path / "s", {"problem.py": setup_text("mine"), **files})
    assert history("s")["mine"] == 7


def test_a_unit_beside_the_setup_hides_a_built_in_one(tmp_path):
    write(tmp_path / "s", {"problem.py": setup_text("cooling"), "cooling.py": unit_text("3")})
    assert history("s")["cooling"] == 3


@pytest.mark.parametrize("folder", ["plain", "Drive - Uni", "a, b -c 100%2C", "é.1"])
def test_a_unit_by_path_is_found_again_from_anywhere(tmp_path, monkeypatch, folder):
    monkeypatch.chdir(write(tmp_path / folder, {"mine/unit.py": unit_text("5")}))
    spelled = Simulation("sod", units="+mine").parameters["units"]
    assert history("sod", units=[tmp_path / folder / "mine"])["mine"] == 5
    monkeypatch.chdir(tmp_path)
    assert history("sod", units=spelled)["mine"] == 5


def test_a_built_in_unit_that_hides_the_users_is_reported(tmp_path):
    write(tmp_path, {"conduction/unit.py": unit_text()})
    assert "working directory" in Simulation("sod", units="+conduction").parameters.notes[0]
    mine = Simulation("sod", units="+./conduction")
    assert mine.history()["conduction"] == 1 and not mine.parameters.notes


def test_units_are_added_taken_out_and_swapped(tmp_path):
    write(tmp_path, {"own.py": OWN_EOS})
    assert names("sod", "+conduction, cooling") == ["hydro_ppm", "eos", "conduction", "cooling"]
    assert names("sod", "+conduction -hydro_ppm +conduction") == ["eos", "conduction"]
    assert names("sod", "+own") == names("sod", "-eos, +own.py") == ["hydro_ppm", "own"]
    assert Simulation("blast", units="+own", ndim=1).snapshot()["pres"] == pytest.approx(9)


@pytest.mark.parametrize(
    ("units", "complaint"),
    [
        ("+conductoin", "did you mean conduction"),
        ("-gravity", "cannot take out gravity; this run has hydro_ppm, eos"),
        ("-eos", r"requires 'eos'.* add units=\+eos"),
        ("+needy", r"needy requires 'viscosity'.* add units=\+viscosity_flux"),
        ("+lonely", "lonely requires 'chemistry', which no unit"),
        ("+own, +other", "own and other both provide 'eos'"),
        ("+fake", "must be an amrflux.EquationOfState"),
        ("+wordy", "requires must be a tuple"),
        ("+empty", "must define one subclass of amrflux.Unit; it has none"),
        ("+pair", "it has Mine, Yours"),
        ("+folder", "has no unit.py"),
        ("+typo", "did you mean add_fluxes"),
        ("+clash", "cfl"),
    ],
)
def test_what_cannot_work_is_explained(tmp_path, units, complaint):
    bodies = {
        "needy": "requires = ('viscosity',)",
        "lonely": "requires = ('chemistry',)",
        "fake": "provides = ('eos',)",
        "wordy": "requires = 'eos'",
        "typo": "def add_fluxs(self, faces, flux): pass",
        "clash": "cfl = amrflux.Parameter('x', 'Taken')",
    }
    write(tmp_path, {f"{name}.py": unit_text(body=body) for name, body in bodies.items()})
    write(tmp_path, {"own.py": OWN_EOS, "other.py": OWN_EOS, "empty.py": "", "folder/a.txt": ""})
    write(tmp_path, {"pair.py": unit_text(top="class Yours(amrflux.Unit): pass")})
    with pytest.raises(InputError, match=complaint):
        Simulation("blast", ndim=1, units=units)


def test_a_setups_name_meets_no_requirement(tmp_path):
    write(tmp_path / "gravity", {"problem.py": setup_text(body="requires = ('gravity',)")})
    with pytest.raises(InputError, match="requires 'gravity'"):
        Simulation("gravity")


def test_a_built_in_unit_can_be_extended(tmp_path):
    text = "import amrflux\nBase = amrflux.load_unit('conduction')\nclass Mine(Base): pass"
    write(tmp_path / "s", {"problem.py": setup_text("conduction"), "mine.py": text})
    assert names("s", "+mine") == ["eos", "mine"]
    assert Simulation("sod", units=[amrflux.load_unit("conduction")]).unit("conduction").diffusive


def install(site, package, entry):
    info = f"{package}-1.0.dist-info"
    files = {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n",
        f"{info}/entry_points.txt": f"[amrflux.units]\nextra = {package}{entry}\n",
        f"{package}.py": unit_text("4", "number = 3"),
    }
    write(site, files)


@pytest.mark.parametrize(("package", "entry"), [("by_class", ":Mine"), ("by_module", "")])
def test_entry_points(tmp_path, monkeypatch, package, entry):
    install(tmp_path / "site", package, entry)
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert history("sod", units="+extra")["extra"] == 4
    install(tmp_path / "more", f"{package}_too", ":number")
    monkeypatch.syspath_prepend(tmp_path / "more")
    with pytest.raises(InputError, match="both installed as the unit extra"):
        history("sod", units="+extra")
    sys.path.remove(str(tmp_path / "site"))
    with pytest.raises(InputError, match="not a subclass"):
        history("sod", units="+extra")


@pytest.mark.parametrize(
    "statement",
    [
        "from helpers import VALUE",
        "import helpers; VALUE = helpers.VALUE",
        "from .helpers import VALUE",
        "from . import helpers; VALUE = helpers.VALUE",
        "import tools.deep; VALUE = tools.deep.VALUE",
        "import tools.deep as deep; VALUE = deep.VALUE",
        "from bare.deep import VALUE",
    ],
)
@pytest.mark.parametrize("when", ["top", "first"])
def test_two_setups_keep_their_own_helpers(tmp_path, statement, when):
    """Even their directories have one name. `first` imports within a hook."""
    runs = []
    for value in (1, 2):
        files = {
            "problem.py": setup_text("mine"),
            "mine.py": unit_text("VALUE", **{when: statement}),
        }
        files |= {"helpers.py": f"VALUE = {value}", "tools/__init__.py": ""}
        files |= dict.fromkeys(["tools/deep.py", "bare/deep.py"], "from helpers import VALUE")
        runs.append(Simulation(write(tmp_path / str(value) / "s", files), ndim=1))
    assert [run.history()["mine"] for run in runs * 2] == [1, 2, 1, 2]
    assert not {"helpers", "tools", "bare"} & sys.modules.keys()


def test_a_setup_and_its_units_share_one_copy_of_a_helper(tmp_path):
    mark = "import helpers; helpers.seen.append(1)"
    files = {"helpers.py": "seen = []", "problem.py": setup_text("a", "b", top=mark)}
    files |= dict.fromkeys(["a.py", "b/unit.py"], unit_text("len(helpers.seen)", mark))
    row = history(write(tmp_path / "s", files))
    assert (row["a"], row["b"]) == (3, 3)


def test_data_is_found_in_the_setups_directory_and_read_again_when_it_changes(tmp_path):
    top = "import pathlib\nVALUE = (pathlib.Path(__file__).parent / 'data/n.txt').read_text()"
    body = "file = amrflux.Parameter('data/n.txt', 'A file')"
    value = (
        "self.simulation.input_file('file').read_text() + (self.directory / self.file).read_text()"
    )
    files = {"problem.py": setup_text("mine"), "mine.py": unit_text(f"VALUE + {value}", top, body)}
    write(tmp_path / "s", files | {"data/n.txt": "1"})
    assert history("s")["mine"] == 111
    write(tmp_path / "s", {"data/n.txt": "23"})
    assert history("s")["mine"] == 232323


def test_a_folder_of_output_does_not_hide_a_library(tmp_path):
    files = {"problem.py": setup_text(top="import json; json.dumps(1)"), "json/out.txt": ""}
    assert history(write(tmp_path / "s", files))["mass"] == 1


def test_a_mended_file_is_imported_after_an_error(tmp_path):
    write(tmp_path, {"mine.py": unit_text("VALUE", "from helpers import VALUE")})
    with pytest.raises(ModuleNotFoundError, match="'helpers'"):
        history("sod", units="+mine")
    write(tmp_path, {"helpers.py": "VALUE = = 2"})
    with pytest.raises(SyntaxError):
        history("sod", units="+mine")
    write(tmp_path, {"helpers.py": "VALUE = 2"})
    assert history("sod", units="+mine")["mine"] == 2


def test_the_table_of_flashs_names_hides_no_units_parameter():
    declared = [key for name in builtin_units() for key in amrflux.load_unit(name).declared()]
    assert declared and not list(filter(flash.knows, declared))


def test_only_its_own_switch_excuses_the_parameters_of_an_absent_unit():
    def notes(**parameters):
        return configure("sod", None, [from_mapping(parameters, "test")]).values.notes

    assert "gconst" in notes(useGravity=False, useSelfGravity=True, useCool=False, gconst=-1)[0]
    with pytest.raises(InputError, match=r"gconst = -1: .* units=\+gravity"):
        notes(useSelfGravity=False, gconst=-1)
