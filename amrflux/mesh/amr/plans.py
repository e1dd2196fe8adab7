"""The plans that move data between blocks and levels. They last until the mesh changes."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...kernels._scratch import aligned
from ..field import Field
from ..geometry.domain import Floats, Ints
from ..mesh import Batch, Mesh
from ..tree import MISSING, OUTSIDE, Flags
from ..variables import Variables
from .boxes import boxes_of
from .gather import gather
from .prolong import prolong
from .restrict import restrict
from .transfer import Transfer

# Fills the guards beyond the domain, given a batch, its record and its guarded primitives.
SideFill = Callable[[Batch, np.void, Floats], None]
_NO_PATCHES = aligned(0, 0, 0)


class Restriction:
    """Brings parents up to date with their children: with all, or with the `wanted` ones.

    A wanted child that is itself a parent is first brought up to date whole. If there is none,
    no level waits for another. Guards need no total energy, so `for_guards` leaves it out. `sides`
    may confine the work to one side of each node along each axis, as `Tree.coarser_sides` does.
    """

    def __init__(
        self,
        mesh: Mesh,
        wanted: Flags | None = None,
        for_guards: bool = False,
        sides: Ints | None = None,
    ) -> None:
        self._mesh, self._energy, tree = mesh, not for_guards, mesh.tree
        self._sides = np.zeros((len(tree), 3), np.int64) if sides is None else sides
        self._wanted = np.ones(len(tree), bool) if wanted is None else wanted.copy()
        self._in_one_go = wanted is not None and bool(tree.is_leaf[wanted].all())
        if wanted is not None and not self._in_one_go:
            for level in range(3, tree.depth + 1):
                span = tree.at_level(level)
                self._wanted[span] |= self._wanted[tree.parent[span]]
        self._levels: dict[int, tuple[Transfer, Batch, Ints, Ints]] = {}

    def _plan(self, level: int) -> tuple[Transfer, Batch, Ints, Ints]:
        if level not in self._levels:
            mesh, parents = self._mesh, self._mesh.parents
            if not self._in_one_go:
                parents = parents[mesh.tree.level[parents] == level]
            children = mesh.tree.children(parents)
            children[~self._wanted[children]] = MISSING
            busy = (children != MISSING).any(axis=1)
            batch, children = mesh.batch(parents[busy]), children[busy]
            transfer = Transfer(mesh, children, 3**mesh.domain.ndim // 2)
            self._levels[level] = transfer, batch, mesh.slots_of(children), self._sides[children]
        return self._levels[level]

    def run(self, field: Field, coarsest: int) -> None:
        """Restrict down to the parents of level `coarsest`."""
        mesh = self._mesh
        levels = range(mesh.tree.depth - 1, max(coarsest, 1) - 1, -1)
        for level in levels[:1] if self._in_one_go else levels:
            transfer, batch, *children = self._plan(level)
            transfer.run(field)
            if batch.count:
                record = batch.record(mesh.context.bare, field.variables)
                pools = (field.now, field.remote_for(mesh))
                restrict(batch.count, record, batch.slots, *children, self._energy, *pools)


class GuardPlan:
    """Says where the guard cells of some blocks come from. All ranks make and prepare it together.

    Guards next to a coarser leaf are prolonged from a *patch*: the block's parent with its own
    guards, which 2:1 balance lets us fill by copying alone. Most blocks gather the few zones of it
    that they need, just before they use them. Siblings share a whole patch, made beforehand, if it
    touches the boundary or if those zones would not do. With `is_new`, the blocks are prolonged
    whole, and get no guards.
    """

    def __init__(self, mesh: Mesh, nodes: Ints, is_new: bool = False) -> None:
        self.mesh, self.nodes, self._is_new = mesh, nodes, is_new
        tree, boxes = mesh.tree, boxes_of(mesh.context.guarded)
        self._boxes, ways = boxes, np.arange(boxes.ways)
        around = tree.neighbours[nodes]
        if is_new:
            around[:] = np.where(ways == len(ways) // 2, MISSING, OUTSIDE)
        self._prolonged = (tree.coarser_ways[nodes] > 0) | is_new
        beside_parents = tree.neighbours[tree.parent[nodes[self._prolonged]]]
        self._transfer = Transfer(mesh, np.concatenate([around, beside_parents]), ways)
        self._sources = mesh.slots_of(around)
        self._own_cells = _spans(len(nodes), 0, 1)
        self._guards = _spans(len(nodes), 1, boxes.ways)

        shares = self._prolonged.copy()
        if not (is_new or tree.guards_reach_far):
            shares[self._prolonged] = (beside_parents == OUTSIDE).any(axis=1)
        self._kin = np.full((len(nodes), 2), -1)
        self._kin[:, 0] = tree.child_number(nodes)
        parents = tree.parent[nodes[shares]]
        if len(parents):
            parents, self._kin[shares, 1] = np.unique(parents, return_inverse=True)
        self._shared = mesh.batch(parents)
        self._shared_sources = mesh.slots_of(tree.neighbours[parents])
        self._shared_spans = _spans(len(parents), 0, boxes.ways)
        self._plan_zones(np.flatnonzero(self._prolonged & ~shares), around)
        self._prepared: WeakKeyDictionary[Field, tuple[Variables, Floats]] = WeakKeyDictionary()

    def _plan_zones(self, which: Ints, around: Ints) -> None:
        """Find the sources of the blocks that have patches of their own."""
        tree, boxes, child = self.mesh.tree, self._boxes, self._kin[which, 0]
        self._has_zones = len(which) > 0
        if self._has_zones:
            holders = tree.neighbours[tree.parent[self.nodes[which], None], boxes.zone_ways[child]]
            needed = boxes.zones_needed(around[which], child)
            self._zone_sources = np.empty_like(self._sources)
            self._zone_sources[which] = np.where(needed, self.mesh.slot[holders], MISSING)
            self._zones = _spans(len(self.nodes), 0, 0)
            self._zones[which] = boxes.ways * (child[:, None] + (1, 2))

    def prepare(self, field: Field, sides: SideFill, wanted: Variables | None = None) -> None:
        """Fetch what other ranks hold, and fill the shared patches. Parents must be up to date."""
        self._transfer.run(field)
        parents, variables = self._shared, wanted or field.variables
        patches = _NO_PATCHES
        if parents.count:
            patches = field.room("patches", parents.count)
            record = parents.record(self.mesh.context.guarded, variables, patches)
            self._gather(field, record, self._shared_sources, self._shared_spans)
            if parents.at_boundary:
                sides(parents, record, patches)
        self._prepared[field] = variables, patches

    def load(self, field: Field, part: slice, batch: Batch, record: np.void) -> None:
        """Put a batch, which is `part` of the plan's blocks, in the work array as primitives."""
        self._gather(field, record, self._sources[part], self._own_cells[part])

    def fill(
        self,
        field: Field,
        part: slice,
        batch: Batch,
        record: np.void,
        work: Floats,
        sides: SideFill,
    ) -> None:
        """Fill the guards of a batch that has been loaded, or the whole of a new one."""
        if not self._is_new:
            self._gather(field, record, self._sources[part], self._guards[part])
        if (self._has_zones or self._shared.count) and self._prolonged[part].any():
            self._prolong(field, part, batch, record)
        if batch.at_boundary and not self._is_new:
            sides(batch, record, work)

    def _prolong(self, field: Field, part: slice, batch: Batch, record: np.void) -> None:
        variables, shared = self._prepared[field]
        own = self._own_patches(batch, record, variables)
        if self._has_zones:
            self._gather(field, own, self._zone_sources[part], self._zones[part])
        patches = (self._kin[part], own, shared)
        prolong(batch.count, record, self._sources[part], self._boxes.tiles, *patches)

    def _own_patches(self, batch: Batch, record: np.void, variables: Variables) -> Any:
        """The record of a patch for each block in a batch's work array."""
        key, context = ("patches", variables, int(record["_held"])), self.mesh.context
        if key not in batch.memo:
            parents = self.mesh.batch(np.maximum(self.mesh.tree.parent[batch.nodes], 0))
            batch.memo[key] = parents, context.patches.per_block(record, variables.nrows + 1)
        parents, patches = batch.memo[key]
        return parents.record(context.guarded, variables, patches)

    def _gather(self, field: Field, record: np.void, sources: Ints, spans: Ints) -> None:
        progress = field.progress if self.mesh.context.subcycle else field.progress[:0]
        pools = (field.now, field.next, field.remote_for(self.mesh), progress)
        gather(len(sources), record, sources, spans, self._boxes.copies, *pools)


def _spans(count: int, first: int, end: int) -> Ints:
    """The same range of boxes for each of some blocks."""
    spans = np.empty((count, 2), np.int64)
    spans[:, 0], spans[:, 1] = first, end
    return spans
