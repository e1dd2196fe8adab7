"""Random trees, against brute force."""

import itertools

import numpy as np
import pytest

from amrflux.mesh.geometry.domain import Domain
from amrflux.mesh.tree import MISSING, OUTSIDE, Tree, directions


def random_domain(rng):
    ndim = int(rng.integers(1, 4))
    active = np.arange(3) < ndim
    roots = tuple(np.where(active, rng.integers(1, 4 if ndim < 3 else 3, 3), 1).tolist())
    periodic = tuple((~active | (rng.random(3) < 0.5)).tolist())
    block = tuple(np.where(active, 4, 1).tolist())
    return Domain("cartesian", ndim, (0, 0, 0), (1, 1, 1), block, roots, periodic)


def random_splits(tree, rng):
    """Refine a few leaves, and merge some families of leaves."""
    split = ~tree.is_leaf
    parents = np.flatnonzero(split)
    split[parents] = ~tree.is_leaf[tree.children(parents)].all(axis=1) | (
        rng.random(len(parents)) < 0.6
    )
    chosen = rng.choice(tree.leaves, 2)
    split[chosen] = True
    split[tree.parent[chosen][tree.parent[chosen] >= 0]] = True
    return split


def places(tree, nodes=slice(None)):
    return [
        (n, *i) for n, i in zip(tree.level[nodes].tolist(), tree.index[nodes].tolist(), strict=True)
    ]


def beside(domain, place, step):
    """The place one step away on the same level, or None beyond a boundary."""
    level, *index = place
    counts = [n << (level - 1) * (a < domain.ndim) for a, n in enumerate(domain.roots)]
    moved = [i + d for i, d in zip(index, step, strict=True)]
    if any(not (p or 0 <= i < n) for i, n, p in zip(moved, counts, domain.periodic, strict=True)):
        return None
    return (level, *(i % n for i, n in zip(moved, counts, strict=True)))


def above(place):
    return (place[0] - 1, *(i // 2 for i in place[1:]))


@pytest.fixture(params=range(20))
def history(request):
    """Some regrids, each as (old tree, splits asked for, new tree, origins)."""
    rng = np.random.default_rng(request.param)
    tree, steps = Tree(random_domain(rng)), []
    for _ in range(7 - tree.domain.ndim):
        asked = random_splits(tree, rng)
        steps.append((tree, asked, *tree.regridded(tree.balanced(asked))))
        tree = steps[-1][2]
    return steps


def test_neighbours_and_parents_are_the_blocks_at_those_places(history):
    tree = history[-1][2]
    number = {place: n for n, place in enumerate(places(tree))} | {None: OUTSIDE}
    steps = directions(tree.domain.ndim).tolist()
    expected = [
        [number.get(beside(tree.domain, p, s), MISSING) for s in steps] for p in places(tree)
    ]
    assert tree.neighbours.tolist() == expected
    assert tree.parent.tolist() == [number.get(above(place), -1) for place in places(tree)]


def test_balancing_adds_just_the_splits_that_are_needed(history):
    for old, asked, new, origin in history:
        needed, waiting = set(), places(old, asked)
        while waiting:  # a block with children needs neighbours all round
            if (place := waiting.pop()) not in needed and place[0] > 0:
                needed.add(place)
                around = (
                    beside(old.domain, place, s) for s in directions(old.domain.ndim).tolist()
                )
                waiting += map(above, filter(None, around))
        assert set(places(new, ~new.is_leaf)) == needed
        number = {place: n for n, place in enumerate(places(old))}
        assert origin.tolist() == [number.get(place, -1) for place in places(new)]


def test_leaves_tile_the_domain_along_a_morton_curve(history):
    tree = history[-1][2]
    ndim, level = tree.domain.ndim, tree.level[tree.leaves]
    assert (0.5 ** (ndim * (level - 1))).sum() == np.prod(tree.domain.roots)
    corners = tree.index[tree.leaves] << (tree.depth - level)[:, None]
    bits = itertools.product(range(12), range(3))
    keys = sum((corners[:, axis] >> bit & 1) << (3 * bit + axis) for bit, axis in bits)
    assert (np.diff(keys) > 0).all()
    again = Tree.from_curve(tree.domain, tree.level[tree.curve], tree.is_leaf[tree.curve])
    assert places(again) == places(tree)
