"""The potential of an isolated mass on the open sides of a 3-D box.

It is the sum over the gas of the mesh's own Green's function. So on a uniform mesh the multigrid
finds the potential that an infinite mesh would have, and the gas cannot feel where the sides are.

That function is a sum of bell-shaped terms of growing width (green.py), each a product of one
factor for each axis. A term is therefore summed one axis at a time. A narrow term reaches only the
gas near a face, and a wide one needs only the large nodes of the tree (masses.py).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..jit.rows import shifted
from ..jit.threads import thread_count
from ..kernels import Rows, inline, rows, singly, threaded
from ..kernels._scratch import aligned
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.mesh import Mesh
from ..mesh.tree import Flags
from . import green
from .factors import Factors, FactorsAlong
from .grids import Grid
from .masses import POINTS, MassTree, add_rows, clear, padded
from .stencils import MIRROR

_NODE_SIZE = 2.0  # at most, in standard deviations of the term
_ACROSS = ((1, 2), (0, 2), (0, 1))  # the axes u and v that lie in a side, by its normal
_SPAN_V, _SPAN_U, _SPAN_N, _IS_LEAF, _SLOT = range(5)  # what is listed of a source
Size = tuple[int, ...]  # along u, v and the normal


@inline
def _end_of_run(sources: Ints, start: int, limit: int, column: int) -> int:
    """The first row after `start` that differs from it in a column."""
    end = start + 1
    while end < limit and sources[end, column] == sources[start, column]:
        end += 1
    return end


@inline
def _add_along_normal(plane: Rows, masses: Rows, factors: Floats, matrix: int, size: Size) -> None:
    """plane[v, u] += Σ_n factor[n] mass[n, v, u]"""
    (nu, nv, nn), weights = size, singly(rows(factors, matrix))
    for v in range(nv):
        add_rows(plane + v, weights, factors.shape[2], masses + v, nv, nn, nu)


@inline
def _add_along_u(strip: Rows, plane: Rows, factors: Floats, matrix: int, size: Size) -> None:
    """strip[v, face] += Σ_u plane[v, u] factor[u, face]"""
    (nu, nv, _), weights = size, rows(factors, matrix)
    for v in range(nv):
        add_rows(strip + v, singly(plane + v), 1, weights, 1, nu, factors.shape[2])


@inline
def _add_along_v(
    out: Rows, strip: Rows, factors: Floats, matrix: int, nv: int, faces: Size
) -> None:
    """out[face along v, face along u] += Σ_v factor[v, face along v] strip[v, face along u]"""
    weights = singly(rows(factors, matrix))
    for face in range(faces[1]):
        add_rows(out + face, shifted(weights, face), factors.shape[2], strip, 1, nv, faces[0])


@threaded
def _sum_term(
    term: int,
    thread: int,
    sources: Ints,
    starts: Ints,
    block: Size,
    cells: Floats,
    groups: Floats,
    end: int,
    normal: Factors,
    along_u: Factors,
    along_v: Factors,
    targets: Ints,
    planes: Floats,
    strips: Floats,
    sums: Floats,
) -> None:
    """Sum one term on one side: along the normal n, then along u, then along v.

    The term's `sources` are sorted by their spans along v, u and n. A row of `targets` is a
    block's row of faces along u and along v. `end` is 0 for the lower side and 1 for the upper.
    """
    plane, strip, out = rows(planes, thread), rows(strips, thread), rows(sums, term)
    node = starts[term]
    while node < starts[term + 1]:
        span_v, is_leaf = sources[node, _SPAN_V], sources[node, _IS_LEAF]
        end_of_strip = _end_of_run(sources, node, starts[term + 1], _SPAN_V)
        size = block if is_leaf else (POINTS, POINTS, POINTS)
        nv = size[1]
        clear(strip, along_u.row_count * nv, block[0])
        while node < end_of_strip:
            span_u = sources[node, _SPAN_U]
            end_of_column = _end_of_run(sources, node, end_of_strip, _SPAN_U)
            clear(plane, nv, size[0])
            for n in range(node, end_of_column):
                masses = rows(cells if is_leaf else groups, sources[n, _SLOT])
                matrix = normal.offset[term, sources[n, _SPAN_N]] + end
                _add_along_normal(plane, masses, normal.matrices, matrix, size)
            for row in range(along_u.first[term, span_u], along_u.after[term, span_u]):
                matrix = along_u.offset[term, span_u] + row
                _add_along_u(strip + row * nv, plane, along_u.matrices, matrix, size)
            node = end_of_column
        for b in range(len(targets)):
            if along_v.first[term, span_v] <= targets[b, 1] < along_v.after[term, span_v]:
                matrix = along_v.offset[term, span_v] + targets[b, 1]
                lines = strip + targets[b, 0] * nv
                _add_along_v(out + b * block[1], lines, along_v.matrices, matrix, nv, block)


class _Side(NamedTuple):
    """This rank's blocks of one level on one open side, and the nodes that reach them."""

    number: int
    places: Ints  # in the grid's `boundary`
    targets: Ints
    nodes: Ints  # those of each term in turn
    starts: Ints  # of the terms in `nodes`


class _Level:
    """The sums for this rank's open faces on one level, with the Green's function of its cells."""

    def __init__(self, tree: MassTree, grid: Grid, mirrors: Flags) -> None:
        self._tree, roots = tree, np.array(grid.mesh.domain.roots)
        farthest = math.hypot(*roots * tree.unit * (1 + mirrors.any(axis=1)))
        times, weights = green.quadrature(grid.width, farthest)
        self._weights = -weights / grid.width.prod()
        cut = tree.cut(_NODE_SIZE * np.sqrt(2 * times + grid.width.min() ** 2 / 4))
        blocks = [grid.fixed_blocks(side) for side in range(6)]
        index = grid.mesh.tree.index
        everywhere = index[np.concatenate([nodes for nodes, _ in blocks])]
        face_rows = [np.unique(everywhere[:, axis]) for axis in range(3)]
        axes = [FactorsAlong(axis, tree, grid, times, cut, mirrors[axis]) for axis in range(3)]
        self._to_ends = [axis.to_ends() for axis in axes]
        self._to_rows = [axis.to_rows(own) for axis, own in zip(axes, face_rows, strict=True)]
        self.sides = []
        for side, (nodes, places) in enumerate(blocks):
            if len(nodes):
                across = _ACROSS[side // 2]
                targets = np.column_stack(
                    [face_rows[a].searchsorted(index[nodes, a]) for a in across]
                )
                self.sides.append(_Side(side, places, targets, *self._sources(side, targets, cut)))

    def _sources(self, side: int, targets: Ints, cut: Flags) -> tuple[Ints, Ints]:
        """Each term's nodes within reach of some blocks, in the order of the sum."""
        (u, v), (normal, upper) = _ACROSS[side // 2], divmod(side, 2)
        spans = [self._tree.spans[axis].of_node for axis in (normal, u, v)]
        factors = (self._to_ends[normal], self._to_rows[u], self._to_rows[v])
        used = cut.copy()
        for along, span, wanted in zip(factors, spans, ([upper], *targets.T), strict=True):
            before_first, before_end = np.unique(wanted).searchsorted([along.first, along.after])
            used &= (before_first < before_end)[:, span]
        terms, nodes = np.nonzero(used)
        order = np.lexsort([*(span[nodes] for span in spans), terms])
        return nodes[order], np.searchsorted(terms, np.arange(len(used) + 1))

    def potential(self, side: _Side, cells: Floats, groups: Floats) -> Floats:
        """On a side, shaped (block, face). The masses are shaped (slot, n and v, u)."""
        tree, normal = self._tree, side.number // 2
        axes = (*_ACROSS[normal], normal)
        size = nu, nv, _ = tuple(tree.block[axis] for axis in axes)
        spans = [tree.spans[axis].of_node for axis in (axes[1], axes[0], normal)]
        sources = np.column_stack([c[side.nodes] for c in (*spans, tree.is_leaf, tree.slot)])
        along_u, along_v, depth = self._to_rows[axes[0]], self._to_rows[axes[1]], max(nv, POINTS)
        planes = aligned(thread_count(), depth, padded(max(nu, POINTS)))
        strips = aligned(thread_count(), depth * along_u.row_count, padded(nu))
        sums = aligned(len(self._weights), len(side.places) * nv, padded(nu))
        masses = size, cells, groups
        factors = side.number % 2, self._to_ends[normal], along_u, along_v
        _sum_term(
            len(sums), sources, side.starts, *masses, *factors, side.targets, planes, strips, sums
        )
        sums *= self._weights[:, None, None]
        return np.asarray(sums.sum(axis=0)[:, :nu].reshape(len(side.places), -1))


def _turned(pool: Floats, size: Sequence[int], normal: int) -> Floats:
    """Masses shaped (slot, z and y, x), as (slot, n and v, u)."""
    if normal == 2:
        return pool
    u, v = _ACROSS[normal]
    blocks = pool.reshape(-1, size[2], size[1], pool.shape[2])[..., : size[0]]
    turned = aligned(len(pool), size[normal], size[v], padded(size[u]))
    turned[..., : size[u]] = blocks.transpose(0, 3 - normal, 3 - v, 3 - u)
    return turned.reshape(len(pool), size[normal] * size[v], padded(size[u]))


class IsolatedSides:
    """Sets the potential on the open sides of one mesh. The gas has an image in each mirror."""

    def __init__(self, mesh: Mesh, walls: Sequence[int]) -> None:
        self._tree, self._mirrors = MassTree(mesh), np.reshape(walls, (3, 2)) == MIRROR
        self._levels: dict[int, _Level] | None = None

    def _plan(self, grids: Sequence[Grid]) -> dict[int, _Level]:
        open_grids = (grid for grid in grids if len(grid.boundary) > 1)
        levels = {grid.level: _Level(self._tree, grid, self._mirrors) for grid in open_grids}
        wanted = np.zeros_like(self._tree.is_leaf)
        for level in levels.values():
            for side in level.sides:
                wanted[side.nodes] = True
        self._tree.hold(wanted)
        return levels

    def __call__(self, grids: Sequence[Grid]) -> None:
        if self._levels is None:
            self._levels = self._plan(grids)
        tree, boundaries = self._tree, {grid.level: grid.boundary for grid in grids}
        tree.weigh(grids)
        for normal in range(3):
            cells = _turned(tree.cells, tree.block, normal)
            groups = _turned(tree.groups, (POINTS,) * 3, normal)
            for number, level in self._levels.items():
                for side in level.sides:
                    if side.number // 2 == normal:
                        values = level.potential(side, cells, groups)
                        boundaries[number][side.places, 0, : values.shape[1]] = values
