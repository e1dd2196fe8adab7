"""Carries cell means from one mesh to another: conservative, and of second order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..mesh.geometry.domain import Floats
from ..mesh.geometry.measures import AxisCells, along
from ..mesh.tree import Tree, face_direction
from .overlaps import Blocks, leaf_numbers, pieces


@dataclass(frozen=True)
class Linear:
    """Means on a tree's leaves, shaped (block, z, y, x), with slopes along each axis or none."""

    means: Floats
    slopes: Sequence[Floats] = ()


def _minmod(a: Floats, b: Floats) -> Floats:
    return np.where(np.sign(a) == np.sign(b), np.sign(a) * np.minimum(abs(a), abs(b)), 0.0)


def _limited_slope(tree: Tree, means: Floats, axis: int) -> tuple[Floats, Floats]:
    """The monotonised central slope (van Leer 1977), and how far a cell reaches from its centroid.

    With no leaf of the same level beside a block, the lesser of the next two differences serves.
    """
    domain, leaves, size = tree.domain, tree.leaves, tree.domain.block[axis]
    cells = AxisCells.of_blocks(
        domain, axis, tree.level[leaves], tree.index[leaves], np.arange(-1, size + 1)
    )
    centroid = cells.centroid
    gaps = np.diff(centroid)[:, None, None]
    below, above = (abs(x - centroid)[:, None, None, 1:-1] for x in (cells.lower, cells.upper))
    reach = along(axis, np.maximum(below, above)[:, 0, 0])
    if size < 2:
        return np.zeros_like(means), reach
    lines = np.moveaxis(means, 3 - axis, 3)
    rates = np.empty((*lines.shape[:3], size + 1))
    rates[..., 1:-1] = np.diff(lines) / gaps[..., 1:-1]
    for upper, end, inward in ((0, 0, 1), (1, -1, -1)):
        node = tree.neighbours[leaves, face_direction(domain.ndim, axis, upper)]
        beside = np.where(node >= 0, leaf_numbers(tree)[np.maximum(node, 0)], -1)
        across = inward * (lines[..., end] - lines[beside, :, :, -1 - end]) / gaps[..., end]
        within = _minmod(rates[..., end + inward], rates[..., end + inward * min(size - 1, 2)])
        rates[..., end] = np.where(beside[:, None, None] >= 0, across, within)
    steps = rates * gaps
    central = (steps[..., 1:] + steps[..., :-1]) / (gaps[..., 1:] + gaps[..., :-1])
    slope = _minmod(central, _minmod(steps[..., :-1] / below, steps[..., 1:] / above))
    return np.moveaxis(slope, 3, 3 - axis), reach


def reconstruct(tree: Tree, means: Floats, room: Floats | None = None) -> tuple[Linear, Floats]:
    """Limited slopes, and how far they take a cell from its mean: no further than `room`."""
    found = [_limited_slope(tree, means, axis) for axis in range(tree.domain.ndim)]
    excursion = np.sum([abs(slope) * reach for slope, reach in found], axis=0)
    scale = np.ones_like(means)
    if room is not None:
        np.divide(room, excursion, out=scale, where=excursion > room)
    return Linear(means, [slope * scale for slope, _ in found]), excursion * scale


def remap(tree: Tree, fields: Sequence[Linear], target: Blocks) -> list[Floats]:
    """Each field's volume means over the target's cells, which the tree's domain must cover."""
    size = math.prod(target.shape)
    volume, sums = np.zeros(size), np.zeros((len(fields), size))
    flat = [[np.ravel(array) for array in (field.means, *field.slopes)] for field in fields]
    # Sums are of departures from one source cell's value, so that equal values stay exact.
    base = np.zeros((len(fields), size))
    for piece in pieces(tree, target):
        first = piece.target.min()
        span, local = slice(first, piece.target.max() + 1), piece.target - first
        fresh = volume[piece.target] == 0
        for n, (means, *slopes) in enumerate(flat):
            values = means[piece.source]
            for slope, offset in zip(slopes, piece.offsets, strict=False):
                values += slope[piece.source] * offset
            base[n, piece.target[fresh]] = values[fresh]
            sums[n, span] += np.bincount(local, piece.volume * (values - base[n, piece.target]))
        volume[span] += np.bincount(local, piece.volume)
    return list((base + sums / volume).reshape(len(fields), *target.shape))
