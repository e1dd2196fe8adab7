"""Where the cells of one mesh meet those of another in the same coordinates."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..mesh.geometry.domain import Domain, Floats, Ints
from ..mesh.tree import Tree

_SLIVER = 1e-7  # of a cell's width: edges that are closer than this are one edge
_PIECES_AT_ONCE = 1 << 19
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class Blocks:
    """Some blocks of a domain. Their cells are numbered along (block, z, y, x)."""

    domain: Domain
    level: Ints
    index: Ints

    @classmethod
    def of(cls, tree: Tree, nodes: Ints) -> "Blocks":
        return cls(tree.domain, tree.level[nodes], tree.index[nodes])

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.level), *self.domain.block[::-1])

    def part(self, which: Ints) -> "Blocks":
        return Blocks(self.domain, self.level[which], self.index[which])

    def span(self, axis: int) -> tuple[Ints, Ints, Ints]:
        """The first cell, the one after the last, and the cells across the domain."""
        first = self.index[:, axis] * self.domain.block[axis]
        return first, first + self.domain.block[axis], self.domain.cell_count(axis, self.level)


@dataclass(frozen=True)
class Pieces:
    """Each piece lies in one target cell and one source cell."""

    target: Ints
    source: Ints
    volume: Floats  # to within a constant factor
    offsets: list[Floats]  # from the source cell's centroid to its own, along each axis


def fraction(domain: Domain, axis: int, x: Floats) -> Floats:
    """How far through the domain's cells a coordinate lies, from 0 to 1."""
    lower, upper = domain.lower[axis], domain.upper[axis]
    if axis == 0 and domain.logarithmic:
        return np.log(np.maximum(x, 1e-300) / lower) / math.log(upper / lower)
    return (x - lower) / (upper - lower)


def uncovered_axis(source: Domain, target: Domain) -> int | None:
    """An axis along which the target reaches beyond the source by more than rounding."""
    for axis in range(target.ndim):
        low, high = fraction(source, axis, np.array([target.lower[axis], target.upper[axis]]))
        if low < -1e-12 or high > 1 + 1e-12:
            return axis
    return None


def _root_numbers(tree: Tree) -> Ints:
    numbers = np.empty(tree.domain.roots, np.int64)
    numbers[tuple(tree.index[tree.at_level(1)].T)] = np.arange(numbers.size)
    return numbers


def leaf_numbers(tree: Tree) -> Ints:
    """For each node, its place among the leaves, or −1."""
    numbers = np.full(len(tree), -1)
    numbers[tree.leaves] = np.arange(len(tree.leaves))
    return numbers


def locate(tree: Tree, coordinates: Sequence[Floats]) -> Ints:
    """The numbers of the leaf cells that hold some points; −1 for those outside the domain."""
    domain, axes = tree.domain, range(tree.domain.ndim)
    places = np.broadcast_arrays(*(fraction(domain, a, coordinates[a]) for a in axes))
    inside = np.all([(u >= 0) & (u <= 1) for u in places], axis=0)
    finest = [int(domain.cell_count(a, np.array(tree.depth))) for a in axes]
    cells = [
        np.minimum((u[inside] * n).astype(np.int64), n - 1)
        for u, n in zip(places, finest, strict=True)
    ]
    blocks = [cells[a] // domain.block[a] for a in axes]
    node = _root_numbers(tree).reshape(domain.roots[: domain.ndim])[
        tuple(block >> (tree.depth - 1) for block in blocks)
    ]
    for shift in range(tree.depth - 2, -1, -1):
        child = sum((blocks[a] >> shift & 1) << a for a in axes)
        node = np.where(tree.is_leaf[node], node, tree.first_child[node] + child)
    number = leaf_numbers(tree)[node]
    for a in reversed(axes):
        within = (cells[a] >> (tree.depth - tree.level[node])) % domain.block[a]
        number = number * domain.block[a] + within
    found = np.full(inside.shape, -1)
    found[inside] = number
    return found


def _ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """Every number in some ranges: which range it is from, and the number."""
    sizes = np.maximum(end - first, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (first - np.cumsum(sizes) + sizes)[owner]


def _met(blocks: Blocks, axis: int, low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """The range of each block's cells that an interval meets."""
    first, end, count = blocks.span(axis)
    start, stop = (fraction(blocks.domain, axis, x) * count for x in (low, high))
    slack = _SLIVER * np.minimum(stop - start, 1)
    return (
        np.clip(np.floor(start + slack), first, end).astype(np.int64),
        np.clip(np.ceil(stop - slack), first, end).astype(np.int64),
    )


def _ends(blocks: Blocks, axis: int) -> tuple[Floats, Floats]:
    first, end, count = blocks.span(axis)
    return blocks.domain.position(axis, first, count), blocks.domain.position(axis, end, count)


def _block_pairs(tree: Tree, target: Blocks) -> tuple[Ints, Ints]:
    """The target blocks, in order, and the leaves of the tree that they meet."""
    domain = tree.domain
    own = np.arange(len(target.level))
    index = np.zeros((len(own), 3), np.int64)
    for axis in range(domain.ndim):
        roots = domain.roots[axis]
        low, high = (fraction(domain, axis, x[own]) * roots for x in _ends(target, axis))
        first, end = (np.clip(u, 0, roots).astype(np.int64) for u in (low, np.ceil(high)))
        which, number = _ranges(first, end)
        own, index = own[which], index[which]
        index[:, axis] = number
    nodes, found = _root_numbers(tree)[tuple(index.T)], []
    while len(nodes):
        for axis in range(domain.ndim):
            first, end = _met(Blocks.of(tree, nodes), axis, *_ends(target.part(own), axis))
            own, nodes = own[end > first], nodes[end > first]
        leaf = tree.is_leaf[nodes]
        found.append(np.array([own[leaf], nodes[leaf]]))
        own, nodes = np.repeat(own[~leaf], tree.family), tree.children(nodes[~leaf]).ravel()
    own, nodes = np.hstack(found)
    order = np.argsort(own, kind="stable")
    return own[order], nodes[order]


def _measure(domain: Domain, axis: int, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The axis's factor of the volume of some intervals, and their centroids."""
    system = domain.coordinates
    power = sum((system.radial, system.sine, ())[axis])
    x = 0.5 * (low + high)[:, None] + 0.5 * (high - low)[:, None] * _NODES
    weights = _WEIGHTS * (np.sin(x) if axis else x) ** power
    return (high - low) * weights.sum(axis=1), (weights * x).sum(axis=1) / weights.sum(axis=1)


def _segments(source: Blocks, target: Blocks, axis: int) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """Along an axis: the pair, the cell in its target and its source, the volume and the offset."""
    pair, own = _ranges(*_met(target, axis, *_ends(source, axis)))
    start, _, count = target.part(pair).span(axis)
    low, high = (target.domain.position(axis, own + n, count) for n in (0, 1))
    which, theirs = _ranges(*_met(source.part(pair), axis, low, high))
    pair, own, low, high = pair[which], (own - start)[which], low[which], high[which]
    start, _, count = source.part(pair).span(axis)
    lower, upper = (source.domain.position(axis, theirs + n, count) for n in (0, 1))
    slack = 1e-12 * (upper - lower)
    low, high = (
        np.where(low < lower + slack, lower, low),
        np.where(high > upper - slack, upper, high),
    )
    volume, centroid = _measure(source.domain, axis, low, high)
    offset = centroid - _measure(source.domain, axis, lower, upper)[1]
    return pair, own, theirs - start, volume, offset


def pieces(tree: Tree, target: Blocks) -> Iterator[Pieces]:
    """The intersections of the tree's leaf cells with the target's, some at a time."""
    own, nodes = _block_pairs(tree, target)
    leaves, domain = leaf_numbers(tree), tree.domain
    most = math.prod(a + b - 1 for a, b in zip(domain.block, target.domain.block, strict=True))
    size = max(_PIECES_AT_ONCE // most, 1)
    for first in range(0, len(own), size):
        to, source = own[first : first + size], nodes[first : first + size]
        sides = Blocks.of(tree, source), target.part(to)
        pair, source, volume = np.arange(len(to)), leaves[source], np.ones(len(to))
        offsets: list[Floats] = []
        for axis in reversed(range(domain.ndim)):
            pairs, ours, theirs, factor, offset = _segments(*sides, axis)
            starts = np.searchsorted(pairs, np.arange(len(sides[0].level) + 1))
            old, new = _ranges(starts[pair], starts[pair + 1])
            pair, volume = pair[old], volume[old] * factor[new]
            to = to[old] * target.domain.block[axis] + ours[new]
            source = source[old] * domain.block[axis] + theirs[new]
            offsets = [offset[new], *(earlier[old] for earlier in offsets)]
        if len(to):
            yield Pieces(to, source, volume, offsets)
