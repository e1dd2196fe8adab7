"""Prolongation, restriction and guard filling, on random states and random trees."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from amrflux import Setup, Simulation
from amrflux.mesh.tree import Tree
from tests.amrflux.mesh.test_tree import random_splits
from tests.verification.meshes import SHAPES, column, mesh


class Rough(Setup):
    """Every cell is unlike its neighbours, by factors up to a million."""

    scalars = ("dye",)

    def initial_state(self, points):
        noise = np.random.default_rng(5).random((6, *points.shape))
        count = 1 if self.simulation.domain.flared > points.ndim else 3
        flow = {f"vel{'xyz'[j]}": noise[j] - 0.3 for j in range(count)}
        return {"dens": 1e-6 ** noise[3], "eint": 1e-2 ** noise[4], "dye": noise[5], **flow}


def regrid(run, choose):
    engine = run._engine
    tree = engine.state.mesh.tree
    engine.regridder.change_tree(*tree.regridded(tree.balanced(choose(tree))))


def refine_all(tree):
    return np.ones(len(tree), bool)


def rough(geometry, ndim, axis, block=4):
    return Simulation(
        Rough, init_samples=1, eintSwitch=0, **mesh(geometry, ndim, axis=axis, block=block)
    )


@pytest.mark.parametrize("axis", [False, True])
@pytest.mark.parametrize(("geometry", "ndim"), SHAPES)
def test_random_regrids_keep_totals_and_make_no_new_extremes(geometry, ndim, axis):
    run, rng = rough(geometry, ndim, axis), np.random.default_rng(ndim + 3 * axis)
    start, bounds = run.history(), {name: column(run, name) for name in ("dens", "dye")}
    names = [
        "mass",
        "energy",
        "dye_mass",
        "angular_momentum" if run.domain.curved else "momentum_x",
    ]
    for _ in range(6 - ndim):
        regrid(run, lambda tree: random_splits(tree, rng))
        now = run.history()
        now["energy"] -= now["dual_energy_energy"]  # what spinning gas needed, beside an axis
        assert axis or not now["dual_energy_energy"]
        assert [now[n] for n in names] == pytest.approx([start[n] for n in names], rel=1e-14, abs=0)
    assert column(run, "eint").min() > 0
    for name, values in bounds.items():
        assert values.min() * (1 - 1e-12) <= column(run, name).min()
        assert values.max() * (1 + 1e-12) >= column(run, name).max()


@pytest.mark.parametrize(("geometry", "ndim"), SHAPES)
def test_restriction_undoes_prolongation(geometry, ndim):
    run = rough(geometry, ndim, axis=False)
    before = run.snapshot()
    regrid(run, refine_all)
    regrid(run, lambda tree: ~refine_all(tree))
    after = run.snapshot()
    for name in before.names:
        assert_allclose(after[name], before[name], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("block", [4, 8])
@pytest.mark.parametrize(("geometry", "ndim"), [("cartesian", 1), ("polar", 2), ("spherical", 3)])
def test_unused_storage_is_never_read(geometry, ndim, block):
    def final(poisoned):
        run, rng = rough(geometry, ndim, False, block), np.random.default_rng(0)
        engine = run._engine
        for _ in range(3):
            sets = [engine.executor.space.batched, *engine.executor.space.chained.values()]
            spaces = [array for arrays in sets for array in vars(arrays).values()]
            spaces += [
                engine.state.field.next,
                engine.state.field.now[len(engine.state.mesh.leaves) :],
            ]
            spaces += engine.state.context.patches._by_length.values()
            for array in [*spaces, *engine.state.field._rooms.values()] * poisoned:
                array[...] = np.nan
            regrid(run, lambda tree: random_splits(tree, rng))
            run.step()
        return [column(run, name) for name in ("dens", "velx", "pres", "dye")]

    assert_array_equal(final(True), final(False))


@pytest.mark.parametrize("block", [4, 6, 8, 10])
@pytest.mark.parametrize(("geometry", "ndim"), [("cartesian", 1), ("polar", 2), ("cartesian", 3)])
def test_guards_need_only_the_children_that_are_restricted_for_them(geometry, ndim, block):
    run = Simulation(Rough, init_samples=1, **mesh(geometry, ndim, block=block))
    engine, rng = run._engine, np.random.default_rng(block)
    for _ in range(6 - ndim):
        regrid(run, lambda tree: random_splits(tree, rng))
    field, leaves = engine.state.field, len(engine.state.mesh.leaves)
    parents = rng.permutation(engine.state.mesh.parents)[:3]

    def guarded(blocks):
        views = blocks.with_guards(0.0)
        return np.concatenate([view.sample.cells(4)["eint"].copy() for view in views])

    field.now[leaves:] = np.nan
    engine.state.restrict_for_guards()
    of_leaves = guarded(engine.executor.leaves())
    of_levels = {}
    for level in np.unique(engine.state.leaves.level).tolist():
        field.now[leaves:] = np.nan
        engine.state.restrict_for_level(level)
        of_levels[level] = guarded(engine.executor.leaves(level))
    field.now[leaves:] = np.nan
    of_parents = guarded(blocks := engine.regridder.refinement._parent_blocks(parents, parents))
    engine.state.restrict(1)
    assert len(np.unique(engine.state.mesh.tree.level[engine.state.mesh.leaves])) > 1
    assert (of_leaves == guarded(engine.executor.leaves())).all()
    for level, values in of_levels.items():
        assert (values == guarded(engine.executor.leaves(level))).all()
    assert (of_parents == guarded(blocks)).all()


@pytest.mark.parametrize("block", [8, 10, 14, 16])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_zones_of_a_patch_give_the_same_guards_as_the_whole(ndim, block, monkeypatch):
    run = Simulation(
        Rough, init_samples=1, **mesh("cartesian", ndim, walls="periodic", block=block)
    )
    engine, rng = run._engine, np.random.default_rng(block)
    for _ in range(5 - ndim):
        regrid(run, lambda tree: random_splits(tree, rng))
    engine.state.restrict()

    def guards(has_zones):
        blocks, found = engine.executor.blocks(engine.state.mesh.leaves), []
        assert blocks.plan._has_zones == has_zones
        for view in blocks.with_guards(0.0):
            found.append([view.sample.cells(4)[name].copy() for name in ("dens", "velx", "dye")])
            for patches in engine.state.context.patches._by_length.values():
                patches[...] = np.nan
        return np.hstack(found)

    from_zones = guards(True)
    monkeypatch.setattr(Tree, "guards_reach_far", True)
    assert (from_zones == guards(False)).all()


@pytest.mark.parametrize("block", [4, 6, 10])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_linear_density_is_exact_in_new_blocks_and_in_all_guards(ndim, block):
    class Ramp(Setup):
        def initial_state(self, points):
            return {"dens": 5 + points.x - 2 * points.y + 3 * points.z, "eint": 1}

    run = Simulation(Ramp, **mesh("cartesian", ndim, walls="inflow", block=block))
    rng = np.random.default_rng(ndim)
    for _ in range(3):
        regrid(run, lambda tree: random_splits(tree, rng))
    for cells in run.cells(guards=True):
        wide = cells.widened().widened().widened().widened()
        assert_allclose(wide["dens"], Ramp.initial_state(None, wide)["dens"], rtol=1e-14)


def test_refining_a_disc_keeps_it_on_its_orbits():
    run = Simulation("spreading_ring", nyb=4, nblocky=1)
    start = run.history()["angular_momentum"]
    regrid(run, refine_all)
    assert run.history()["angular_momentum"] == pytest.approx(start, rel=1e-14)
    assert run.errors()["vely"]["max"] < 5e-4  # a twentieth of the sound speed


@pytest.mark.parametrize("block", [6, 8])
def test_prolonged_guards_of_a_spinning_shell_are_alike_in_north_and_south(block):
    class Spinning(Setup):
        def initial_state(self, points):
            return {"dens": 1, "eint": 10, "velz": np.sin(points.x2) ** 3 / points.x1}

    run = Simulation(Spinning, **mesh("spherical", 2, axis=True, block=block))
    regrid(run, lambda tree: tree.index[:, 0] == 0)
    north, south = [], []
    for cells in run.cells(guards=True):
        wide = cells.widened().widened()
        is_north = np.broadcast_to(wide.x2 < np.pi / 2, wide.shape)
        north.extend(wide["velz"][is_north])
        south.extend(wide["velz"][~is_north])
    assert_allclose(sorted(north), sorted(south), rtol=0, atol=1e-13)
