"""Isolated gravity in boxes of any shape, with the mass anywhere in them."""

import itertools

import numpy as np
import pytest
from scipy.special import erf

from amrflux import Setup, Simulation
from tests.verification.meshes import column, sides

PULLS = ("gacx", "gacy", "gacz")
VACUUM = 1e-100
EXACTLY = {"mg_maxResidualNorm": 1e-10}
SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 13))]


def solved(density, lengths, roots, block=(8, 8, 8), lower=(0, 0, 0), **parameters):
    class Given(Setup):
        units = ("hydro_ppm", "eos", "gravity")

        def initial_state(self, points):
            return {"dens": density(points.x, points.y, points.z) + VACUUM, "pres": 1.0}

    mesh = {"ndim": 3, "useSelfGravity": True, **sides("outflow")}
    for c, start, length, count, cells in zip("xyz", lower, lengths, roots, block, strict=True):
        mesh |= {f"{c}min": start, f"{c}max": start + length, f"nblock{c}": count, f"n{c}b": cells}
    return Simulation(Given, **mesh | parameters)


def vectors(simulation, read):
    return np.column_stack([column(simulation, lambda c, a=a: read(c, a)) for a in range(3)])


def centres(simulation):
    return vectors(simulation, lambda cells, axis: (cells.x, cells.y, cells.z)[axis])


def pulls(simulation):
    return vectors(simulation, lambda cells, axis: cells[PULLS[axis]])


def masses(simulation):
    return column(simulation, lambda cells: cells["dens"] * cells.volume)


def cuboid(lower, upper):
    """φ and −∇φ at the origin, of cuboids of unit density. Their corners are shaped (..., 3)."""
    potential, pull = 0.0, 0.0
    for ends in itertools.product((0, 1), repeat=3):
        corner, sign = np.where(ends, upper, lower), (-1) ** sum(ends)
        x, y, z = (np.roll(corner, -n, axis=-1) for n in range(3))  # each turn of the axes
        r = np.linalg.norm(corner, axis=-1, keepdims=True)
        log_y, log_z = np.arcsinh(y / np.hypot(x, z)), np.arcsinh(z / np.hypot(x, y))
        angle = np.sign(x) * np.arctan2(y * z, np.abs(x) * r)
        potential += sign * (x * y * log_z - 0.5 * x * x * angle).sum(axis=-1)
        pull += sign * (y * log_z + z * log_y - x * angle)
    return potential, pull


def gaussians(places, width):
    """Clumps of unit mass."""

    def density(x, y, z):
        squares = ((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 for a, b, c in places)
        return sum(np.exp(-square / width**2) for square in squares) / (np.pi * width**2) ** 1.5

    return density


def random_box(rng, sizes):
    """Long, flat or squat, with cells that are up to twice as long as they are wide."""
    roots = rng.permutation([(11, 1, 2), (6, 5, 1), (2, 3, 2), (1, 1, 1)][rng.integers(4)])
    block = rng.choice(sizes, 3)
    return roots * block * rng.uniform(1, 2, 3) * 10.0 ** rng.integers(-6, 18), roots, block


def random_places(rng, lengths, count):
    """Half of the coordinates are on a side, so many places are on an edge or a corner."""
    return rng.uniform(-0.5, 1.5, (count, 3)).clip(0, 1) * lengths


def test_one_cell_in_a_corner_has_the_potential_of_an_infinite_lattice():
    """Watson's integral gives the potential of the cell itself."""
    simulation = solved(lambda x, y, z: 1.0 * (x + y + z < 2), (8, 8, 8), (1, 1, 1), init_samples=1)
    assert column(simulation, "gpot")[0] == pytest.approx(-4 * np.pi * 1.516386059 / 6, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_gas_cannot_tell_where_the_sides_are(seed):
    """More vacuum round it changes nothing, and it exerts no net force on itself."""
    rng = np.random.default_rng(seed)
    lengths, roots, block = random_box(rng, (4, 6, 8, 12))
    clumps = gaussians(random_places(rng, lengths, 5), 0.7 * max(lengths / roots / block))

    def density(*place):
        within = [(x > 0) & (x < length) for x, length in zip(place, lengths, strict=True)]
        return clumps(*place) * (within[0] & within[1] & within[2])

    below, above, unit = rng.integers(2, size=3), rng.integers(2, size=3), lengths / roots
    more = roots + below + above + [0, 1, 0]
    tight = solved(density, lengths, roots, block, **EXACTLY)
    roomy = solved(density, more * unit, more, block, -below * unit, **EXACTLY)
    within = ((centres(roomy) > 0) & (centres(roomy) < lengths)).all(axis=1)
    assert column(tight, "gpot") == pytest.approx(column(roomy, "gpot")[within], rel=2e-5, abs=0)
    forces = masses(tight)[:, None] * pulls(tight)
    assert np.abs(forces.sum(axis=0)).max() < 1e-5 * np.abs(forces).sum()


@pytest.mark.parametrize("seed", SEEDS)
def test_clumps_pull_as_by_direct_summation(seed):
    """With mirrors, and with level jumps that meet the sides."""
    rng = np.random.default_rng(100 + seed)
    lengths, roots, block = random_box(rng, (8, 10, 12))
    places, width = random_places(rng, lengths, rng.integers(1, 9)), lengths / roots / block
    mirrors = {axis: rng.integers(2) for axis in range(3) if rng.random() < 0.3}
    options = {f"{'xyz'[a]}{'lr'[end]}_boundary_type": "reflecting" for a, end in mirrors.items()}
    ends = np.column_stack([places[0] - 0.1 * width, places[0] + 0.1 * width])
    options |= {
        "lrefine_max": 4,
        "refine_region_1": f"{2 + seed % 3} {' '.join(map(str, ends.flat))}",
    }
    simulation = solved(gaussians(places, 5 * width.max()), lengths, roots, block, **options)

    points, dens = centres(simulation), column(simulation, "dens")
    halves = vectors(simulation, lambda cells, axis: cells.width(axis) / 2)
    at_side = ((points < 2 * halves) | (points > lengths - 2 * halves)).any(axis=1)
    chosen = [*rng.choice(np.flatnonzero(at_side), 8), *rng.choice(len(points), 4)]
    images = [points]
    for axis, end in mirrors.items():
        images += [np.where(np.arange(3) == axis, 2 * end * lengths - p, p) for p in images]
    potentials, found, errors = column(simulation, "gpot"), pulls(simulation), []
    for n in chosen:
        potential, pull = 0.0, 0.0
        for image in images:
            distance = np.linalg.norm(offset := image - points[n], axis=1)
            near = distance < 8 * halves.max(axis=1)
            phi, g = cuboid((offset - halves)[near], (offset + halves)[near])
            far = (8 * dens * halves.prod(axis=1))[~near] / distance[~near]
            potential += dens[near] @ phi - far.sum()
            pull += dens[near] @ g + (far / distance[~near] ** 2) @ offset[~near]
        strongest = np.linalg.norm(found, axis=1).max()
        errors.append([potentials[n] / potential - 1, np.linalg.norm(found[n] - pull) / strongest])
    assert np.abs(errors).mean(axis=0).max() < 0.01
    # The worst cells are in a clump that is cut by two or three sides, or by a side and a jump.
    assert (np.abs(errors).max(axis=0) < (0.02, 0.05)).all()


@pytest.mark.parametrize(
    ("lengths", "region"),
    [
        ((8, 1, 1), ""),
        ((4, 4, 1), ""),
        ((2, 2, 2), "3 0 0.1 0 0.1 0 0.1"),
        ((1, 4, 2), "2 0 1 0 1"),
    ],
    ids=["long", "flat", "a refined corner", "a refined end"],
)
def test_gas_that_fills_the_box_converges_to_the_uniform_cuboid(lengths, region):
    errors = []
    for cells in (6, 12):
        levels = {"lrefine_max": 3, "refine_region_1": region} if region else {}
        simulation = solved(lambda *_: 1.0, lengths, lengths, [cells] * 3, **levels)
        points, weights = centres(simulation), masses(simulation) / np.prod(lengths)
        potential, pull = cuboid(-points, lengths - points)
        wrong = np.linalg.norm(pulls(simulation) - pull, axis=1) / np.abs(pull).max()
        errors.append([np.abs(column(simulation, "gpot") / potential - 1).max(), weights @ wrong])
    assert max(errors[1]) < 3e-3
    assert np.log2(np.divide(*errors)).min() > 1.7


@pytest.mark.parametrize(
    ("roots", "places"),
    [
        ((20, 1, 1), [(0.5, 0.5, 0.5), (19.6, 0.4, 0.6)]),
        ((6, 6, 1), [(0.4, 0.4, 0.5), (5.6, 5.6, 0.4), (0.4, 5, 0.6), (2, 3, 0.5), (4, 0.5, 0.5)]),
    ],
    ids=["long", "flat"],
)
def test_gaussians_beside_the_sides_attract_as_point_masses(roots, places):
    """In the long box, the pull of the other star is 1e-4 of a star's own."""
    simulation = solved(gaussians(places, 0.12), roots, roots, (16, 16, 16))
    offsets = centres(simulation)[:, None] - places
    r = np.linalg.norm(offsets, axis=2)
    exact = -(erf(r / 0.12) / r).sum(axis=1)
    assert np.abs(column(simulation, "gpot") / exact - 1).max() < 0.01
    forces = masses(simulation)[:, None] * pulls(simulation)
    for n, place in enumerate(places):
        others = np.delete(places, n, axis=0) - place
        newton = (others / np.linalg.norm(others, axis=1, keepdims=True) ** 3).sum(axis=0)
        error = forces[r.argmin(axis=1) == n].sum(axis=0) - newton
        assert np.linalg.norm(error) < 0.01 * np.linalg.norm(newton)


@pytest.mark.slow
def test_a_tiny_star_on_many_levels_beside_a_corner():
    width, place = 2e-5, np.array([8e-5, 9e-5, 1 - 1e-4])
    levels = {"lrefine_max": 15, "refine_region_1": "15 0 2e-4 0 2e-4 0.9998 1"}
    simulation = solved(gaussians([place], width), (2, 1, 1), (2, 1, 1), **levels)
    r = np.linalg.norm(centres(simulation) - place, axis=1)
    assert np.abs(column(simulation, "gpot") * r / erf(r / width) + 1).max() < 0.01


@pytest.mark.parametrize("roots", [(5, 1, 2), (6, 7, 1)])
def test_a_symmetric_mass_has_a_symmetric_potential(roots):
    places = np.array(list(itertools.product((0.1, 0.9), (0.3, 0.7), (0, 1)))) * roots
    potential = column(solved(gaussians(places, 0.2), roots, roots, **EXACTLY), "gpot")
    potential = potential.reshape(8 * np.array(roots[::-1]))
    for axis in range(3):
        assert potential == pytest.approx(np.flip(potential, axis), rel=1e-9)


def potentials_on_hard_meshes():
    corner = {"lrefine_max": 4, "refine_region_1": "4 0 0.1 0 0.1 0.9 1"}
    meshes = [
        ((13, 1, 1), (4, 6, 8), corner),
        ((6, 5, 1), (8, 8, 4), corner | {"yr_boundary_type": "reflecting"}),
        ((1, 1, 1), (12, 8, 8), {}),  # fewer blocks than ranks
    ]
    density = gaussians([(0, 0, 1), (5, 1, 0.3)], 0.7)
    for roots, block, options in meshes:
        simulation = solved(density, roots, roots, block, **options)
        yield simulation.integrate(lambda cells: np.sin(1e9 * cells["gpot"])).hex()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_give_the_same_bits(python, ranks):
    expected = list(potentials_on_hard_meshes())
    code = f"import {__name__} as tests; assert [*tests.potentials_on_hard_meshes()] == {expected}"
    status, text = python("-c", code, ranks=ranks)
    assert status == 0, text
