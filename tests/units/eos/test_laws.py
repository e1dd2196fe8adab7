"""Each equation of state, as a run sees it."""

import h5py
import numpy as np
import pytest

import amrflux
from amrflux import InputError, RunError, Setup, Simulation, testing
from tests.units.eos.gases import MIXTURE, RADIATION, radiation_pressure, radiation_temperature

write_table = amrflux.load_unit("eos").write_table
LINE = {"ndim": 1, "nxb": 64, "init_samples": 1}


def given(**state):
    class Given(Setup):
        def initial_state(self, points):
            return {name: v(points.x) if callable(v) else v for name, v in state.items()}

    return Given


def read(setup, *names, **options):
    """The variables as hooks get them: `pres` and `sound` come from the kernels."""
    cells = next(Simulation(setup, **LINE, **options).cells())
    return [np.broadcast_to(cells[name], cells.shape).flatten() for name in names]


def test_radiation_from_where_it_is_nothing_to_where_it_is_all():
    setup = given(dens=lambda x: 10 ** (3 * np.cos(40 * x)), temp=lambda x: 10 ** (12 * x - 6))
    dens, eint, pres, temp, sound, cv = read(
        setup, "dens", "eint", "pres", "temp", "sound", "cv", **RADIATION
    )
    assert temp == pytest.approx(10 ** (12 * (np.arange(64) + 0.5) / 64 - 6), rel=1e-14, abs=0)
    assert pres == pytest.approx(dens * temp + temp**4, rel=1e-14, abs=0)
    assert cv == pytest.approx(1.5 + 12 * temp**3 / dens, rel=1e-14)
    beta = dens * temp / pres  # Chandrasekhar's Γ1
    gamma = beta + (4 - 3 * beta) ** 2 * (2 / 3) / (beta + 8 * (1 - beta))
    assert sound**2 == pytest.approx(gamma * pres / dens, rel=1e-13, abs=0)
    again = read(given(dens=dens, pres=pres), "eint", nvel=1, **RADIATION)[0]
    assert again == pytest.approx(eint, rel=1e-14, abs=0)


def test_a_mixture_follows_daltons_law():
    setup = given(dens=2.0, temp=3.0, heavy=0.5, light=lambda x: 0.5 * x)
    light, eint, pres, temp, sound = read(
        setup, "light", "eint", "pres", "temp", "sound", **MIXTURE
    )
    constant = 0.5 * 0.3 + 2 * light + (0.5 - light)
    capacity = 0.5 * 3 + 5 * light + 1.5 * (0.5 - light)
    assert np.array([temp / 3, eint / (3 * capacity), pres / (6 * constant)]) == pytest.approx(
        1, rel=1e-14
    )
    assert sound**2 == pytest.approx((1 + constant / capacity) * 3 * constant, rel=1e-14)


def test_another_units_scalars_do_not_disturb_a_mixture():
    class Dye(amrflux.Unit):
        scalars = ("dye",)

    class Dyed(given(dens=1.0, temp=1.0, heavy=1.0, dye=0.5)):
        units = (Dye, "eos")

    assert read(Dyed, "pres", **MIXTURE)[0] == pytest.approx(0.3, rel=1e-14)


@pytest.mark.parametrize(
    ("species", "complaint"),
    [
        ("", "name gamma gas_constant"),
        ("a 1.4", "name gamma gas_constant"),
        ("a 1 1", "gamma of a must be above 1"),
        ("a 1.4 x", "gas constant of a"),
        ("a 1.4 1, a 1.2 1", "twice"),
        ("dens 1.4 1", "has that name"),
    ],
)
def test_bad_species_are_refused(species, complaint):
    with pytest.raises(InputError, match=complaint):
        Simulation("sod", eos_type="mixture", eos_species=species)


@pytest.mark.parametrize("shares", [{"heavy": -0.1}, {"heavy": 0.6, "light": 0.5}])
def test_impossible_fractions_are_refused(shares):
    with pytest.raises(InputError, match=r"mass fraction of .* is -0\.1 at x ="):
        read(given(dens=1.0, pres=1.0, **shares), **MIXTURE)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "gas.h5"
    ranges = {"dens": (0.1, 10), "eint": (0.1, 100), "points": (40, 60)}
    write_table(path, radiation_pressure, temperature=radiation_temperature, **ranges)
    return {"eos_type": "table", "eos_table": str(path)}


@pytest.mark.parametrize("name", ["eint", "pres", "temp"])
def test_a_table_gives_its_function_between_the_nodes(table, name):
    setup = given(dens=lambda x: 2 + np.sin(9 * x), **{name: lambda x: 0.5 + 1.5 * x})
    names = (name, "eint", "pres", "temp", "sound", "cv")
    found, exact = (np.array(read(setup, *names, **gas)) for gas in (table, RADIATION))
    worst = np.abs(found / exact - 1).max(axis=1)
    assert (worst < [1e-13, 1e-4, 1e-4, 1e-4, 1e-3, 3e-3]).all()


def test_a_table_passes_the_ready_checks(table):
    testing.check_conservation([], geometry="polar", **table)
    testing.check_independence([], geometry="polar", subcycle=True, **table)


@pytest.mark.parametrize(
    ("state", "named"),
    [
        ({"dens": 20.0, "eint": 1.0}, "dens = 20, eint = 1 at x = 0.0078125"),
        ({"dens": 1.0, "pres": 1e4}, "dens = 1, pres = 10000 at"),
        ({"dens": 1.0, "temp": 1e-3}, "dens = 1, temp = 0.001 at"),
    ],
)
def test_a_start_outside_the_table_is_bad_input(table, state, named):
    with pytest.raises(InputError, match=f"{named}.*gas.h5.*dens 0.1 to 10 and eint 0.1 to 100"):
        read(given(**state), **table)


def test_the_edge_of_the_table_is_inside_it(table):
    run = Simulation(given(dens=10.0, eint=0.1), **LINE, **table)
    run.step(2)
    assert run.snapshot()["pres"] == pytest.approx(radiation_pressure(10, 0.1), rel=1e-13)


def test_a_run_that_leaves_the_table_fails(table):
    run = Simulation(
        given(dens=1.0, eint=1.0, velx=lambda x: 4 * np.sign(x - 0.5)), **LINE, **table
    )
    with pytest.raises(RunError, match=r"the state dens = .* at x = .* outside the table"):
        run.evolve(0.1)


def test_a_restart_refuses_another_table(table, tmp_path):
    amrflux.run("sod", output=tmp_path / "run", nend=1, quiet=True, **table)
    amrflux.restart(tmp_path / "run", nend=2, quiet=True)
    ranges = {"dens": (0.1, 10), "eint": (0.1, 100)}
    with pytest.raises(InputError, match="overwrite=True"):
        write_table(table["eos_table"], np.multiply, **ranges)
    write_table(table["eos_table"], np.multiply, overwrite=True, **ranges)
    with pytest.raises(InputError, match="not the table that the run started with"):
        amrflux.restart(tmp_path / "run", nend=3, quiet=True)
    with pytest.raises(InputError, match="needs temp, which the table"):
        read(given(dens=1.0, temp=1.0), **table)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"pres": None}, "no dataset pres"),
        ({"dens": [2, 1]}, "dens must be a rising list"),
        ({"eint": [0, 1, 2]}, "eint must be a rising list"),
        ({"pres": np.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"pres": [[1, 2, 3], [2, np.nan, 6]]}, "not a positive number near dens = 2, eint = 2"),
        ({"temp": [[1, 2, 3], [1, 2, 2]]}, "temp does not rise"),
        ({"pres": [[1, 2, 3], [0.01, 0.02, 0.03]]}, "sound speed is not real"),
        ({"pres": "words"}, "cannot use"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, changes, complaint):
    arrays = {"dens": [1, 2], "eint": [1, 2, 3], "pres": [[1, 2, 3], [2, 4, 6]]} | changes
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file.update({name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match=complaint):
        Simulation("sod", eos_type="table", eos_table=str(tmp_path / "t.h5"))


@pytest.mark.parametrize(
    ("name", "complaint"), [("", "needs the name"), ("no.h5", "no file"), (__file__, "cannot use")]
)
def test_a_missing_table_is_refused(name, complaint):
    with pytest.raises(InputError, match=complaint):
        Simulation("sod", eos_type="table", eos_table=name)


class Stiff(amrflux.EquationOfState):
    """A user's barotropic gas."""

    has_energy = False

    def pressure(self, gas):
        return gas["dens"] + gas["dens"] ** 3

    def sound_speed(self, gas):
        return np.sqrt(1 + 3 * gas["dens"] ** 2)


@pytest.mark.parametrize(
    ("units", "options", "sound"),
    [
        ([], {"eos_type": "isothermal", "eos_soundSpeed": 0.7}, 0.7),
        ([], {"eos_type": "polytropic", "gamma": 3, "eos_polytropicK": 0.5}, 6**0.5),
        ([Stiff], {}, 13**0.5),
    ],
)
def test_barotropic_sound_waves_are_second_order(units, options, sound):
    class Wave(Setup):
        def exact_state(self, points, time):
            wave = 1e-7 * np.sin(2 * np.pi * (points.x - (sound + 0.3) * time))
            return {"dens": 2 * (1 + wave), "velx": 0.3 + sound * wave}

    testing.check_convergence(units, setup=Wave, order=1.9, ndim=1, nblockx=2, **options)


def test_an_isothermal_shock_compresses_by_the_square_of_its_mach_number():
    mach = 4.0
    setup = given(dens=1.0, velx=lambda x: (mach - 1 / mach) * np.sign(0.5 - x))
    run = Simulation(setup, ndim=1, nblockx=32, eos_type="isothermal")
    run.evolve(0.08)
    dens = run.snapshot()["dens"]
    assert np.median(dens[dens > 8]) == pytest.approx(mach**2, rel=0.01)


class Disc(Setup):
    """h/r = 0.1 R^0.25, in balance between gravity, rotation and pressure."""

    units = ("hydro_ppm", "eos", "gravity")

    def exact_state(self, points, time):
        r = points.r
        warmth = 0.01 * r**-0.5
        return {
            "dens": 1 / r,
            "velx": 0.0,
            "vely": np.sqrt(1 / r - 1.5 * warmth),
            "pres": warmth / r,
        }

    def boundary_state(self, guards):
        return self.exact_state(guards, 0)


DISC = {"geometry": "polar", "ndim": 1, "xmin": 0.5, "xmax": 2, "nblockx": 4, "tmax": 2}
DISC |= {"xl_boundary_type": "user", "xr_boundary_type": "user"}
DISC |= {"eos_aspectRatio": 0.1, "eos_flaringIndex": 0.25, "ptmass": 1}


def test_a_locally_isothermal_disc_stays_in_balance_to_second_order():
    testing.check_convergence(setup=Disc, order=1.9, eos_type="locally_isothermal", **DISC)
    assert not Simulation(Disc, eos_type="locally_isothermal", **DISC).parameters.notes


def test_the_reset_gives_a_gamma_law_gas_the_discs_thickness_and_books_the_heat():
    run = Simulation(Disc, eos_resetEnergy=True, **DISC | {"eos_aspectRatio": 0.05})
    heat = run.integrate(lambda gas: gas["dens"] * gas["eint"])
    run.step()
    end = run.snapshot()
    assert end["pres"] / end["dens"] == pytest.approx(0.0025 * end.r**-0.5, rel=1e-13)
    assert run.history()["eos_energy"] == pytest.approx(-0.75 * heat, rel=1e-3)
    with pytest.raises(InputError, match="needs eos_type = gamma"):
        Simulation(Disc, eos_resetEnergy=True, eos_type="polytropic", **DISC)


def test_a_pressure_that_a_barotropic_gas_ignores_is_reported(tmp_path, capsys):
    amrflux.run("sod", output=tmp_path / "run", nend=0, eos_type="isothermal", quiet=True)
    said = " ".join("".join(capsys.readouterr()).split())
    assert "pres of sod is ignored" in said and "it is 0.125, not 0.1" in said
    assert not Simulation("sod", eos_type="isothermal", sim_pRight=0.125).parameters.notes
    run = Simulation(given(dens=1.0, eint=1.0), eos_type="polytropic")
    assert "eint of given is ignored" in run.parameters.notes[0]


def test_a_parameter_of_another_law_is_reported():
    assert (
        "no effect unless eos_type = table" in Simulation("sod", eos_table="t").parameters.notes[0]
    )


@pytest.mark.parametrize(
    "options", [{}, {"eos_type": "isothermal"}, {"eos_type": "polytropic"}, RADIATION, MIXTURE]
)
def test_the_analytic_laws_are_compiled(options):
    assert Simulation("sod", **options).unit("eos").compiled
