"""`amrflux diff`."""

import shutil

import h5py
import numpy as np
import pytest

import amrflux


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    kinds = {
        "usual": {},
        "blocks": {"nxb": 32, "nblockx": 8},
        "levels": {"nblockx": 4, "lrefine_min": 3, "lrefine_max": 3},
        "fine": {"nblockx": 32},
        "longer": {"xmax": 2},
    }
    for name, parameters in kinds.items():
        amrflux.run("sod", output=root / name, quiet=True, tmax=0.02, **parameters)
    return root


@pytest.fixture
def status(cli):
    return lambda *arguments: cli("diff", *arguments)[0]


def edited(runs, path, change):
    shutil.copy(runs / "usual/sod_hdf5_chk_0001", path)
    with h5py.File(path, "r+") as file:
        file["dens"][3, 0, 0, 5] = change(file["dens"][3, 0, 0, 5])
    return path


@pytest.mark.parametrize(
    ("other", "expected"),
    [("blocks", 0), ("levels", 0), ("usual/sod_hdf5_plt_cnt_0001", 0), ("fine", 1), ("longer", 1)],
)
def test_exit_status(status, runs, other, expected):
    assert status(runs / "usual", runs / other) == status(runs / other, runs / "usual") == expected


def test_one_bit_differs_unless_it_is_allowed(status, runs, tmp_path):
    file = edited(runs, tmp_path / "chk", lambda value: np.nextafter(value, 2))
    assert amrflux.diff(file, runs / "blocks").differing == ["dens"]
    assert status(file, runs / "usual", "--rtol", "1e-15") == 0
    assert status(file, runs / "usual", "--var", "pres") == 0


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_what_is_not_finite_never_agrees(status, runs, tmp_path, value):
    file = edited(runs, tmp_path / "chk", lambda _: value)
    assert status(file, file, "--rtol", "1e9") == status(runs / "fine", file, "--atol", "9") == 1
    assert "not finite" in repr(amrflux.diff(file, file))


def test_bad_input(status, runs):
    assert status(runs / "usual", runs / "nowhere") == 2
    assert status(runs / "usual", runs / "usual", "--var", "dense") == 2
    assert status(runs / "usual", runs / "usual", "--rtol", "nan") == 2


def test_norms_are_those_of_pairwise_means(runs):
    coarse, fine = (amrflux.load(runs / name)["dens"].ravel() for name in ("usual", "fine"))
    gap = abs(coarse - fine.reshape(-1, 2).mean(axis=1))
    expected = {"L1": gap.mean(), "L2": np.sqrt((gap**2).mean()), "max": gap.max()}
    assert amrflux.diff(runs / "fine", runs / "usual").norms["dens"] == pytest.approx(expected)


class Cubic(amrflux.Setup):
    def initial_state(self, points):
        return {"dens": 1 + points.r**2 + (points.phi / 6) ** 3, "pres": 1.0}


def test_exact_means_agree_where_each_mesh_is_finer_in_its_own_place(tmp_path):
    common = {"geometry": "polar", "ymax": 360, "xmin": 1, "xmax": 2, "lrefine_max": 3, "tmax": 0}
    common |= {"xl_boundary_type": "outflow", "xr_boundary_type": "outflow", "quiet": True}
    amrflux.run(Cubic, output=tmp_path / "a", refine_region_1="3 1 1.1 0 9", **common)
    blocks = {"nxb": 8, "nblockx": 2, "refine_region_1": "3 1.9 2 200 210"}
    amrflux.run(Cubic, output=tmp_path / "b", **blocks, **common)
    found = amrflux.diff(tmp_path / "a", tmp_path / "b", "dens")
    assert found.agree
    assert "meshes differ" in repr(found)
