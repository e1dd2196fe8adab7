"""The disc setups against formulae and FARGO3D. Slow tests print the figures of the docs."""

from pathlib import Path

import numpy as np
import pytest

import amrflux
from setups.spreading_ring.problem import ring_density
from tests.discs import evolved, imbalance

ORBIT, DENSITY = 2 * np.pi, 6.3662e-4
NARROW = {"nyb": 4, "nblocky": 1, "ymax": 11.25}  # four of the ring's 128 columns
RINGS = {
    "nxb": 16,
    "nblockx": 4,
    "lrefine_max": 3,
    "sim_refineCurvature": 4e-3,
    "nrefs": 40,
    "ymax": 22.5,
}


class MissedTarget(Exception):
    pass


RIPPLES = pytest.mark.xfail(
    raises=MissedTarget,
    strict=True,
    reason="coarsening the ring's flank starts epicycles: 2.2e-3 at τ = 0.064 (docs/discs.md)",
)


@pytest.mark.parametrize(
    "mesh",
    [
        NARROW,
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param(NARROW | RINGS, marks=[pytest.mark.slow, RIPPLES]),
        pytest.param(NARROW | RINGS | {"nrefs": 0}, marks=pytest.mark.slow),
        pytest.param(NARROW | RINGS | {"subcycle": True, "nrefs": 4}, marks=pytest.mark.slow),
    ],
)
def test_the_fast_ring(mesh):
    simulation = amrflux.Simulation("spreading_ring", "fast", **mesh)
    start, missed = simulation.history(), []
    for tau, target in ((0.032, 2e-3), (0.064, 2e-3), (0.128, 3.5e-3)):
        simulation.evolve((tau - 0.016) / (12 * 4.77e-5))
        state, row = simulation.snapshot(), simulation.history()
        exact = ring_density(state.r, tau) * (state.r > 0.7)
        error = state.integrate(np.abs(state["dens"] * (state.r > 0.7) - exact)) / state.integrate(
            exact
        )
        drifts = [abs(row[name] / start[name] - 1) for name in ("mass", "angular_momentum")]
        print(
            f"tau {tau}: error {error:.2e}, drifts {max(drifts):.0e}, {row['step']} steps",
            np.bincount(state.level),
        )
        missed += [tau] * (not error < target)
        assert np.ptp(state.level) > 0 or "lrefine_max" not in mesh or tau > 0.1
        assert max(drifts) < 1e-13
        assert (np.ptp(state["dens"], axis=2) == 0).all()
    if missed == [0.064]:
        raise MissedTarget
    assert not missed


def accretion_error(simulation):
    """The largest departure from 3π ν Σ, at any radius and at the inner boundary."""
    state, flows = simulation.snapshot(), simulation.radial_transport()
    nu = simulation.parameters["diff_visc_alpha"] * 0.1**2 * np.sqrt(state.r)
    expected = (3 * np.pi * nu * state["dens"]).ravel()
    rates = np.append(simulation.history()["accretion_rate"], -flows["mass"][1:-1])
    return np.abs(rates / expected - 1).max()


@pytest.mark.parametrize(
    "mesh",
    [
        {"nxb": 32, "xmax": 1, "sim_viscousTimes": 0.07},
        pytest.param(
            {"useSTS": True, "xmax": 1, "sim_viscousTimes": 0.12},
            marks=pytest.mark.slow,
        ),
        pytest.param({}, marks=pytest.mark.slow),
    ],
)
def test_a_disturbed_disc_comes_to_steady_accretion(mesh):
    simulation = amrflux.Simulation("steady_disc", **mesh)
    simulation.step()
    assert accretion_error(simulation) > 0.5
    start, end = evolved(simulation, None)
    print(f"error {accretion_error(simulation):.1e}, {end['step']} steps")
    assert accretion_error(simulation) < 0.01
    assert end["accretion_rate"] == pytest.approx(1e-6, rel=0.01)
    assert imbalance(start, end, "angular_momentum") < 1e-12


@pytest.mark.slow
def test_the_meridional_circulation_starts_from_rest():
    simulation = amrflux.Simulation("disc_3d", ndim=2, sim_circulates=False)
    simulation.evolve(10 * ORBIT)
    state = simulation.snapshot()
    exact = simulation.unit("disc_3d").exact_state(state, 0)["velx"]
    mass = state["dens"] * (np.abs(state.r - 1) < 0.2)
    error = state.integrate(mass * np.abs(state["velx"] - exact)) / state.integrate(
        mass * np.abs(exact)
    )
    print(f"error {error:.3f}")
    assert error < 0.1  # the formula leaves out terms of order (z/R)², which is up to 0.09
    assert state.uniform("velx")[-1, 32] > 0 > state.uniform("velx")[16, 32]


def test_the_3d_disc_is_the_axisymmetric_one():
    mesh = {"nxb": 8, "nyb": 8, "nzb": 4, "nblocky": 1, "dtmax": 0.02}
    flat, solid = (amrflux.Simulation("disc_3d", ndim=ndim, **mesh) for ndim in (2, 3))
    evolved(flat, 0.2)
    start, end = evolved(solid, 0.2)
    assert imbalance(start, end, "angular_momentum") < 1e-14
    assert np.allclose(solid.snapshot().uniform("dens"), flat.snapshot().uniform("dens"), rtol=1e-4)


def test_a_blob_goes_round_in_the_3d_disc():
    """It starts at 180 degrees, and orbital advection must move it as plain advection does."""
    mesh = {"nxb": 8, "nyb": 6, "nblockx": 2, "nblocky": 1, "nzb": 32, "sim_bump": 0.1}
    found = []
    for advects in (True, False):
        simulation = amrflux.Simulation("disc_3d", orbital_advection=advects, **mesh)
        start = simulation.snapshot()
        simulation.evolve(0.5)
        dens = simulation.snapshot().uniform("dens")
        found.append(dens - dens.mean(axis=0))
    excess = start["dens"] - simulation.unit("disc_3d").exact_state(start, 0)["dens"]
    turn = 0.5 * start["velz"] / start.cylindrical_radius
    carried = np.sum(excess * start.volume * np.exp(1j * (start.phi + turn)))
    sectors = (found[0] * start.uniform(start.volume)).sum(axis=(1, 2))
    seen = sectors @ np.exp(1j * (np.arange(64) + 0.5) * ORBIT / 64)
    assert abs(np.angle(seen / carried)) < ORBIT / 128
    assert np.abs(found[0] - found[1]).mean() < 0.05 * np.abs(found[0]).mean()


def mean_torque(simulation, first, last):
    """On the planet between two orbits, over (q/h)² Σ₀."""
    simulation.evolve(first * ORBIT)
    start, end = evolved(simulation, last * ORBIT)
    given = end["planet1_angular_momentum"] - start["planet1_angular_momentum"]
    return -given / ((last - first) * ORBIT * (end["planet1_q"] / 0.05) ** 2 * DENSITY)


@pytest.mark.slow
def test_the_gap_and_the_torque_of_a_jupiter():
    _, *profiles = np.loadtxt(Path(__file__).with_name("jupiter_gap.csv"), delimiter=",").T
    simulation = amrflux.Simulation("planet_disc")
    start = simulation.history()
    for orbits, reference in zip((10, 20, 50), profiles, strict=True):
        torque = mean_torque(simulation, orbits - 10, orbits)
        r, dens = simulation.snapshot().profile("dens")
        within = (r > 0.5) & (r < 2.1)
        error = np.abs(dens / DENSITY - reference)[within].sum() / reference[within].sum()
        left = imbalance(start, simulation.history(), "angular_momentum")
        print(f"{orbits} orbits: L1 {error:.4f}, torque {torque:.3f}, budget {left:.0e}")
        assert error < 0.05
        assert left < 1e-12
    assert torque == pytest.approx(-0.50, rel=0.2)  # FARGO3D's, over the last ten orbits


@pytest.mark.slow
def test_the_linear_torque():
    """The Lindblad and linear corotation torques of Paardekooper et al. (2010), with γ = 1, for
    uniform Σ, T ∝ 1/r and a softening of 0.6 scale heights."""
    alpha, beta, soft = 0, 1, 0.4 / 0.6
    lindblad = -(2.5 + 1.7 * beta - 0.1 * alpha) * soft**0.71
    corotation = 0.7 * (1.5 - alpha - 2 * beta) * soft**1.26 + 2.2 * beta * soft**0.71
    simulation = amrflux.Simulation("planet_disc", sim_planetMass=1e-5, sim_growthOrbits=0)
    torque = mean_torque(simulation, 3, 5)
    print(f"torque {torque:.3f}, formula {lindblad + corotation:.3f}")
    assert torque == pytest.approx(lindblad + corotation, rel=0.2)


def test_the_patch_holds_the_hill_sphere():
    state = amrflux.Simulation("planet_disc", "amr").snapshot()
    within = (np.hypot(state.x - 1, state.y) < (1e-3 / 3) ** (1 / 3)).any(axis=(1, 2, 3))
    assert set(state.level[within]) == {3}
    assert [len(edges) - 1 for edges in state.uniform_edges(1)] == [128, 384]


@pytest.mark.slow
def test_the_refined_planet():
    def cost(simulation):
        return simulation.cell_updates / simulation.time

    everywhere = amrflux.Simulation("planet_disc", lrefine_min=3, lrefine_max=3)
    everywhere.step(3)
    refined = amrflux.Simulation("planet_disc", "amr", sim_growthOrbits=1)
    left = imbalance(*evolved(refined, 4 * ORBIT), "angular_momentum")
    print(f"cost {cost(refined) / cost(everywhere):.3f}, budget {left:.0e}")
    assert cost(refined) < 0.25 * cost(everywhere)
    assert left < 1e-12
