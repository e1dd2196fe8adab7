"""`amrflux plot`: the right value in the right place, and the files."""

import numpy as np
import pytest
from PIL import Image

import amrflux
from amrflux.plotting import lines
from amrflux.plotting.planes import focus, usual_planes
from amrflux.plotting.slices import Scale, Slicer

WALLS = {f"{axis}{end}_boundary_type": "reflecting" for axis in "xyz" for end in "lr"}
SHELL = {"xmin": 0.5, "xmax": 2}
MESHES = {
    "box": {"ndim": 3},
    "disc": {"geometry": "polar", "ymin": -180, "ymax": 180, "radial_spacing": "log", **SHELL},
    "wedge": {"geometry": "polar", "ndim": 3, "ymin": 100, "ymax": 300, **SHELL},
    "cylinder": {"geometry": "cylindrical"},
    "ball": {"geometry": "spherical", "ndim": 3, "ymin": 20, "ymax": 120, "zmax": 360, **SHELL},
}


class Still(amrflux.Setup):
    def initial_state(self, points):
        return {"dens": 2 + points.x1, "pres": 1.0}


def snapshot_of(mesh):
    blocks = {"nblockx": 3, "nblocky": 2, "lrefine_max": 2, "refine_region_1": "2 0.6 0.62"}
    return amrflux.Simulation(Still, **WALLS, **MESHES[mesh], **blocks).snapshot()


@pytest.mark.parametrize("mesh", MESHES)
def test_each_pixel_shows_the_cell_that_is_there(mesh):
    snapshot = snapshot_of(mesh)
    for plane in usual_planes(snapshot.domain, focus(snapshot, {}), False):
        cells, (left, right, bottom, top) = plane.cells(snapshot, 200), plane.extent
        up, across = np.nonzero(cells >= 0)
        assert len(up) > 0.3 * cells.size
        places = [
            left + (right - left) * (across + 0.5) / cells.shape[1],
            bottom + (top - bottom) * (up + 0.5) / cells.shape[0],
        ]
        for label, place in zip(plane.labels, places, strict=True):
            true = getattr(snapshot, "cylindrical_radius" if label == "R" else label)
            found = np.broadcast_to(true, snapshot.shape).ravel()[cells[up, across]]
            assert abs(found - place).max() < (0.4 if mesh == "ball" else 0.2)
            assert abs(found - place).mean() < 0.09


def test_a_disc_has_its_area_and_unrolls_in_log_r():
    snapshot = snapshot_of("disc")
    disc, strip = (usual_planes(snapshot.domain, [1, 0], flat)[0] for flat in (False, True))
    assert (disc.cells(snapshot, 400) >= 0).mean() * 16 == pytest.approx(np.pi * 3.75, rel=0.01)
    row = np.broadcast_to(snapshot.r, snapshot.shape).ravel()[strip.cells(snapshot, 400)[0]]
    np.testing.assert_allclose(row, np.geomspace(0.5, 2, 400), rtol=0.02)


def test_outlines_and_bad_cells_are_drawn():
    snapshot = snapshot_of("cylinder")
    snapshot["pres"][0, 0, 3, 3] = np.nan
    planes, scale = usual_planes(snapshot.domain, [0, 0], False), Scale.of([snapshot["pres"]], None)
    for outlines, count in ((False, 2), (True, 3)):
        figure = Slicer(planes, outlines).draw(snapshot, "pres", scale, "")
        colours = np.unique(np.array(figure.axes[0].images[0].get_array()).view(np.uint32))
        assert len(colours) == count


def test_a_profile_has_every_cell_and_the_exact_state():
    simulation = amrflux.Simulation("sod", nblockx=4, lrefine_max=3, refine_var_1="dens")
    simulation.evolve(0.05)
    cut = lines.Cut(snapshot := simulation.snapshot(), 0, [0.5])
    np.testing.assert_array_equal(cut["dens"], snapshot["dens"].ravel())
    places, exact = cut.exact(simulation.unit("sod"))
    assert np.interp(0.57, places, exact["dens"]) == pytest.approx(0.26557, abs=1e-5)  # Toro (2009)


@pytest.fixture
def status(cli):
    return lambda *arguments: cli("plot", *arguments)[0]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    options = {"ndim": 2, "nblockx": 2, "nyb": 4, "plotFileIntervalTime": 0.1, "basenm": r"$a_^$"}
    return amrflux.run(
        "sod", output=tmp_path_factory.mktemp("run"), quiet=True, **options
    ).directory


def test_a_run_gets_slices_profiles_a_history_and_a_gif(cli, run):
    code, text = cli("plot", run, "--var", "dens")
    assert code == 0
    names = {path.name.removeprefix("$a_^$") for path in (run / "plots").iterdir()}
    assert names == {"slice_dens.png", "profiles.png", "history.png", "dens.gif"}
    with Image.open(run / "plots/$a_^$dens.gif") as movie:
        assert movie.n_frames == 3
    assert "Note" not in text


def test_a_file_is_drawn_without_its_setup(tmp_path):
    amrflux.run(Still, output=tmp_path, ndim=1, tmax=0, quiet=True)
    with pytest.warns(UserWarning, match="No exact state"):
        paths = amrflux.plot(tmp_path / "still_hdf5_chk_0000", variables="dens")
    assert [path.name for path in paths] == ["still_hdf5_chk_0000_profiles.png"]


@pytest.mark.parametrize(
    "options", ["--var dense", "--at z=0", "--at y=2", "--at y=nan", "--at y", "--along r"]
)
def test_bad_input(status, run, tmp_path, options):
    assert status(run, "-o", tmp_path, *options.split()) == 2
    assert not any(tmp_path.iterdir())
