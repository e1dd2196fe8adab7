"""The vector type does what numpy does, and the walks cover the cells that they claim."""

import math
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

from amrflux.jit.chain import Chain
from amrflux.jit.queues import queue_count
from amrflux.jit.records import ANY_STEP
from amrflux.jit.threads import set_threads
from amrflux.kernels import (
    Scratch,
    any_lane,
    copysign,
    fma,
    in_plane,
    lane_max,
    lane_sum,
    lanes,
    lanes_along,
    lanes_between,
    rows,
    side_faces,
    singly,
    slab_rows,
    slabs,
    sqrt,
    threaded,
    where,
)
from amrflux.mesh.geometry.domain import Domain
from amrflux.mesh.mesh import Mesh, MeshContext
from amrflux.mesh.parallel.ranks import Ranks
from amrflux.mesh.tree import Tree
from amrflux.mesh.variables import Variables


@threaded
def arithmetic(b, thread, data, summary):
    q = rows(data, b)
    x, y = q[0, 0], q[1, 0]
    q[2, 0] = where((x > y) & ~(y < -1) | (x == 0), sqrt(abs(x)) / y, 2 - min(x, y) * max(-x, 0.5))
    q[3, 0] = x * y + x
    summary[b, 0], summary[b, 1], summary[b, 2] = lane_sum(x), lane_max(x), any_lane(x > 1.5)


def test_arithmetic_has_numpys_bits():
    data, summary = np.random.default_rng(1).normal(size=(50, 4, 8)), np.zeros((50, 3))
    x, y = data[:, 0], data[:, 1]
    arithmetic(50, data, summary)
    chosen = (x > y) & ~(y < -1) | (x == 0)
    other = 2 - np.minimum(x, y) * np.maximum(-x, 0.5)
    assert np.array_equal(data[:, 2], np.where(chosen, np.sqrt(abs(x)) / y, other))
    assert np.array_equal(data[:, 3], x * y + x), "a multiply and an add were fused"
    expected = [x.cumsum(axis=1)[:, -1], x.max(axis=1), (x > 1.5).any(axis=1)]
    assert np.array_equal(summary.T, expected)


@threaded
def signs_and_fusing(b, thread, data):
    q = rows(data, b)
    q[3, 0], q[4, 0] = copysign(q[0, 0], q[1, 0]), fma(q[0, 0], q[1, 0], q[2, 0])


def test_copysign_and_fma():
    data = np.random.default_rng(3).normal(size=(20, 5, 8))
    data[0, 1, :2] = 0.0, -0.0
    signs_and_fusing(20, data)
    a, b, c, signed, fused = data.swapaxes(0, 1).reshape(5, -1)
    assert np.array_equal(signed, np.copysign(a, b))
    once = [float(Fraction(x) * Fraction(y) + Fraction(z)) for x, y, z in zip(a, b, c, strict=True)]
    assert np.array_equal(fused, once) or np.array_equal(fused, a * b + c)


def one_block(block):
    ndim = sum(n > 1 for n in block)
    domain = Domain("cartesian", ndim, (0,) * 3, (1,) * 3, block, (1,) * 3, (True,) * 3)
    context = MeshContext(domain, (0,) * 6, Ranks(), subcycle=False)
    return Mesh(context, Tree(domain)).batch(np.zeros(1, int)), context.guarded


@threaded
def visit(b, thread, blocks, margin, axis, counts):
    q = rows(counts, b)
    for i in lanes_along(blocks, margin, axis, 0, 1):
        q[0, i] += 1
    for i in side_faces(blocks, margin, axis, 1):
        singly(q)[1, i] += 1


@pytest.mark.parametrize("block", [(4, 1, 1), (32, 1, 1), (10, 6, 1), (16, 8, 1), (6, 4, 8)])
@pytest.mark.parametrize("margin", [0, 1, 2])
def test_walks_visit_each_cell_once(block, margin):
    batch, layout = one_block(block)
    for axis in range(layout.ndim):
        counts = np.zeros((1, 2, layout.length))
        visit(1, batch.record(layout, Variables()), margin, axis, counts)
        cells, side = layout.grid(counts)[0]
        ranges = layout.ranges(margin)
        ranges[axis] = range(-margin, block[axis] + margin + 1)
        assert (cells[layout.region(ranges)] == 1).all()
        z, y, _ = layout.region(ranges)
        assert cells[z, y].sum() == counts[0, 0].sum(), "a walk spilled into another line"
        ranges[axis] = range(block[axis], block[axis] + 1)
        assert (side[layout.region(ranges)] == 1).all()
        assert counts[0, 1].sum() == np.prod([len(r) for r in ranges])


@threaded
def number_planes(b, thread, blocks, numbers):
    q = rows(numbers, b)
    for z in range(-9, 19):
        for i in in_plane(blocks, z, lanes_between(blocks, (0, 1, 4), (0, 2, 3))):
            q[0, i] += 100 + z


def test_a_walk_falls_into_its_planes():
    batch, layout = one_block((8, 4, 6))
    numbers, expected = np.zeros((2, 1, 1, layout.length))
    number_planes(1, batch.record(layout, Variables()), numbers)
    region = layout.region([range(8), range(-1, 6), range(-4, 9)])
    layout.grid(expected)[0, 0][region] = 100 + np.arange(-4, 9)[:, None, None]
    assert np.array_equal(numbers, expected)


@threaded
def delay(b, thread, blocks, scratch, source, target):
    """Each row passes through scratch, and is read two planes after it was written."""
    work = rows(scratch, thread)
    for z in range(-4, blocks.size[2] + 6):
        for i in in_plane(blocks, z, lanes(blocks, 4)):
            for row in range(source.shape[1]):
                work[row, i] = rows(source, b)[row, i]
        for i in in_plane(blocks, z - 2, lanes(blocks, 4)):
            for row in range(source.shape[1]):
                rows(target, b)[row, i] = work[row, i]


@pytest.mark.parametrize(("planes", "enough"), [(2, False), (3, True), (40, True)])
def test_rolling_scratch_keeps_as_many_planes_as_were_asked_for(planes, enough):
    batch, layout = one_block((8, 4, 16))
    record = batch.record(layout, Variables())
    scratch = Scratch().rolling(record, 5, planes)
    assert (5 - 1) * scratch.shape[2] + layout.length <= scratch[0].size <= 5 * layout.length
    source, target = np.random.default_rng(4).normal(size=(2, 1, 5, layout.length))
    delay(1, record, scratch, source, target)
    assert np.array_equal(layout.grid(source), layout.grid(target)) == enough


@threaded
def count_visits(b, thread, blocks, counts):
    for i in lanes(blocks, 0):
        slab_rows(blocks, counts, b)[0, i] += 1


def test_slabs_cover_a_block_once():
    batch, layout = one_block((8, 4, 10))
    counts = np.zeros((1, 1, layout.length))
    for part in slabs(batch.record(layout, Variables()), 4):
        count_visits(1, part, counts)
    assert (layout.interior(counts) == 1).all()
    assert counts.sum() == 8 * 4 * 10


@threaded
def scaled_copy(b, thread, source, factor, target):
    rows(target, b)[0, 0] = factor * rows(source, b)[0, 0]


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_a_chain_passes_each_block_through_its_threads_work_array(threads):
    source = np.random.default_rng(2).normal(size=(11, 1, 8))
    work, target = np.zeros((threads, 1, 8)), np.zeros_like(source)

    def calls():
        scaled_copy(11, source, 2.0, work)
        scaled_copy(11, work, ANY_STEP, target)
        assert not target.any()

    set_threads(threads)
    try:
        recording = Chain().record(11, calls)
        recording.set_step(4.0)
        recording.run()
    finally:
        set_threads(1)
    assert np.array_equal(target, 8 * source)


@threaded
def dawdle(b, thread, work, visits):
    """Thread 0 is slow. Two threads on one entry would spoil each other's count."""
    entry = singly(rows(work, b))
    entry[0, 0] = b
    for _ in range(20_000 if thread == 0 else 2_000):
        entry[0, 0] = math.sqrt(entry[0, 0] * entry[0, 0]) + 1
    visits[b] += entry[0, 0] == b + (20_000 if thread == 0 else 2_000)


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_uneven_threads_do_each_block_once_and_never_share_an_entry(threads):
    set_threads(threads)
    try:
        for count in np.random.default_rng(threads).integers(1, 80 * threads, 12).tolist():
            work, visits = np.zeros((queue_count(count, threads), 1, 8)), np.zeros(count)
            recording = Chain().record(count, partial(dawdle, count, work, visits))
            for _ in range(5):
                recording.run()
            assert (visits == 5).all()
    finally:
        set_threads(1)


def test_kernels_run_at_once_again_after_an_error_in_a_chain():
    source, target = np.ones((2, 1, 8)), np.zeros((2, 1, 8))
    with pytest.raises(ValueError, match="count"):
        Chain().record(5, lambda: scaled_copy(2, source, 1.0, target))
    scaled_copy(2, source, 3.0, target)
    assert (target == 3).all()
