"""Starting a run from another run's output, or from arrays."""

import numpy as np
import pytest

import amrflux
from amrflux import Arrays, InputError, Setup, Simulation

WALLS = {f"{side}_boundary_type": "reflecting" for side in ("xl", "xr", "yl", "yr")}
CURVED = {"xmin": 0.5, "xmax": 2, "xl_boundary_type": "outflow", "xr_boundary_type": "outflow"}
MESHES = {
    "line": {"ndim": 1},
    "box": {"ndim": 3, "nzb": 4},
    "polar": {"geometry": "polar", "ymax": 360, **CURVED},
    "log": {"geometry": "polar", "ymax": 360, "radial_spacing": "log", **CURVED},
    "sphere": {"geometry": "spherical", "ymax": 180, **WALLS},
}
AMR = {"nblockx": 4, "nblocky": 2, "nxb": 8, "nyb": 8, "lrefine_max": 2}


class Smooth(Setup):
    scalars = ("dye",)

    def initial_state(self, points):
        turn = 2 * np.pi if points.geometry == "cartesian" else 1
        wave = np.sin(2 * np.pi * points.x1 + 1) * np.cos(turn * points.x2)
        state = {"dens": 2 + wave, "pres": 3 - wave, "velx": 0.3 * wave, "dye": 0.5 + 0.4 * wave}
        return state | ({"vely": 1 + 0.2 * wave} if points.ndim > 1 else {})

    def mark_refinement(self, cells):
        return (cells.x1 > 0.6) & (cells.x1 < 0.7)


def written(path, setup=Smooth, **parameters):
    return amrflux.run(setup, output=path, quiet=True, **({"tmax": 0} | parameters))


@pytest.mark.parametrize("mesh", MESHES)
def test_totals_are_kept_on_any_other_mesh(tmp_path, mesh):
    old = written(tmp_path, **MESHES[mesh], **AMR)
    others = [{"nxb": 6, "nyb": 10, "nblockx": 3}, {"nxb": 20, "nblockx": 5, "lrefine_max": 2}]
    if mesh == "log":
        others.append({"radial_spacing": "uniform"})
    for other in others:
        new = Simulation(Smooth, initial_file=str(tmp_path), **(MESHES[mesh] | other)).history()
        names = ["mass", "energy", "dye_mass"]
        names += ["angular_momentum"] * (mesh in ("polar", "log")) + ["momentum_x"] * (
            mesh == "box"
        )
        for name in names:
            assert new[name] == pytest.approx(old.history[name][-1], rel=1e-13, abs=1e-15), name


@pytest.mark.parametrize("mesh", ["line", "log", "sphere"])
def test_the_same_cells_get_the_same_bits(tmp_path, mesh):
    old = written(tmp_path, **MESHES[mesh], nblockx=3, tmax=0.01).final
    new = Simulation(Smooth, initial_file=str(tmp_path), **MESHES[mesh], nxb=12, nblockx=4)
    assert new.time == 0.01
    for name in ("dens", "velx", "vely", "dye"):
        for cells, again in zip(
            sorted_cells(old, name), sorted_cells(new.snapshot(), name), strict=True
        ):
            np.testing.assert_array_equal(cells, again)


def sorted_cells(snapshot, name):
    columns = [x.ravel() for x in np.broadcast_arrays(snapshot[name], snapshot.x1, snapshot.x2)]
    return [column[np.lexsort(columns[1:])] for column in columns]


@pytest.mark.parametrize("mesh", ["line", "log", "sphere"])
def test_a_finer_mesh_is_filled_to_second_order(tmp_path, mesh):
    errors = []
    for n in (1, 2):
        written(tmp_path / str(n), **MESHES[mesh], **(AMR | {"nxb": 16 * n, "nyb": 16 * n}))
        fine = MESHES[mesh] | {"nxb": 48 * n, "nyb": 40 * n, "nblockx": 4, "nblocky": 2}
        new = Simulation(Smooth, initial_file=str(tmp_path / str(n)), **fine).snapshot()
        direct = Simulation(Smooth, **fine).snapshot()
        errors.append([new.integrate(abs(new[v] - direct[v])) for v in ("dens", "velx", "pres")])
    assert np.log2(np.divide(*errors)).min() > 1.9


def test_a_strong_shock_stays_within_its_bounds(tmp_path):
    old = written(tmp_path, "sod", par="leblanc").final
    new = Simulation("sod", "leblanc", initial_file=str(tmp_path), nxb=22).snapshot()
    for name in ("dens", "pres"):
        assert old[name].min() * (1 - 1e-12) <= new[name].min()
        assert new[name].max() <= old[name].max() * (1 + 1e-12)


def test_a_run_goes_on_against_the_same_exact_state(tmp_path):
    written(tmp_path / "half", "sod", tmax=0.1)
    plot_file = next((tmp_path / "half").glob("*plt_cnt_0001"))
    run = written(tmp_path / "rest", "sod", initial_file=str(plot_file), nblockx=32, tmax=0.2)
    whole = Simulation("sod")
    whole.evolve()
    assert run.history["time"][0] == 0.1
    assert (
        abs(run.final.uniform("dens", cells=256) - whole.snapshot().uniform("dens")).mean() < 1e-3
    )
    assert Simulation("sod", initial_file=str(plot_file), initial_file_time=False).time == 0


def test_part_of_a_domain_can_be_taken(tmp_path):
    old = written(tmp_path, ndim=1, nxb=32).final
    new = Simulation(Smooth, initial_file=str(tmp_path), ndim=1, xmin=0.25, xmax=0.75).snapshot()
    np.testing.assert_array_equal(new["dens"], old["dens"][..., 8:24])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ndim": 2}, "is 1-D cartesian, and this run is 2-D cartesian"),
        ({"geometry": "polar", **CURVED, "xmax": 1}, "this run is 1-D polar"),
        ({"xmax": 1.001}, "does not cover this run's domain: its x runs from 0 to 1"),
        ({"tmax": 0.001}, "tmax = 0.001: the time of"),
        ({"initial_file": "nowhere"}, "initial_file = nowhere: cannot read"),
    ],
)
def test_an_unsuitable_file_is_refused(tmp_path, changes, message):
    written(tmp_path, ndim=1, tmax=0.01)
    with pytest.raises(InputError, match=message):
        Simulation(Smooth, **({"ndim": 1, "initial_file": str(tmp_path)} | changes))


def test_a_file_without_the_whole_state_is_refused(tmp_path):
    written(tmp_path, ndim=1, plot_var_1="dens")
    with pytest.raises(InputError, match="does not hold velx, dye, pres"):
        Simulation(Smooth, ndim=1, initial_file=str(next(tmp_path.glob("*plt_cnt*"))))


def from_arrays(state, bounds=None, convert=lambda state: state, **parameters):
    class Tabulated(Setup):
        def prepare(self):
            self.data = Arrays(self.simulation.domain, state, bounds)

        def initial_state(self, points):
            return convert(self.data.at(points))

    return Simulation(Tabulated, **parameters).snapshot()


def test_arrays_are_exact_on_their_own_cells_and_conserved_on_others():
    dens, vely = 1 + np.random.default_rng(1).random((2, 16, 32))
    state = {"dens": dens, "vely": vely, "pres": 1.0}
    same = from_arrays(state, nblockx=2, **MESHES["log"])
    np.testing.assert_allclose(same.uniform("dens"), dens, rtol=1e-15)
    np.testing.assert_allclose(same.uniform("vely"), vely, rtol=2e-15)
    other = from_arrays(state, nxb=22, nyb=50, **MESHES["log"])
    assert other.integrate("dens") == pytest.approx(same.integrate("dens"), rel=1e-14)


@pytest.mark.parametrize("convert", [lambda state: state, dict])
def test_arrays_with_wider_bounds_keep_a_linear_profile(convert):
    x, y = np.meshgrid(np.arange(9) / 3 - 5 / 6, np.arange(7) - 2.5)
    found = from_arrays({"dens": 9 + x + 2 * y, "pres": 1}, [(-1, 2), (-3, 4)], convert)
    np.testing.assert_allclose(found["dens"], 9 + found.x + 2 * found.y, rtol=1e-14)


@pytest.mark.parametrize(
    ("dens", "bounds", "message"),
    [
        (np.ones(4), None, r"one shape, \(y, x\)"),
        (np.full((4, 4), np.nan), None, "finite real numbers"),
        (1 - np.eye(4), None, "dens = 0 at"),
        (np.ones((4, 4)), [(0, 0.9), (0, 1)], "does not cover"),
        (np.ones((4, 4)), [(0, 1)], "for each axis"),
    ],
)
def test_bad_arrays_are_refused(dens, bounds, message):
    with pytest.raises(InputError, match=message):
        from_arrays({"dens": dens, "pres": 1}, bounds)


def test_a_checkpoint_of_another_gas_gives_its_pressure(tmp_path):
    run = amrflux.run("sod", output=tmp_path / "run", nend=3)
    other = Simulation("blast", **_as_sod(run), eos_type="radiation", eos_radiationConstant=1)
    assert np.allclose(other.snapshot()["pres"], run.final["pres"], rtol=1e-9, atol=0)


def _as_sod(run):
    file = max(run.directory.glob("*chk*"))
    return {"initial_file": str(file), "ndim": 1, "xmin": 0, "xmax": 1, "nxb": 16}
