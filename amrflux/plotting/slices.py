"""Slices with block outlines, still and moving."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..analysis.snapshot import Snapshot
from ..mesh.domain import Floats, Ints
from .panels import panels, plain
from .planes import Plane

_PIXELS = 1000
_LOG_CONTRAST, _MOST_CONTRAST = 100, 1e8
_NOT_FINITE = (1.0, 0.0, 1.0, 1.0)


@dataclass(frozen=True)
class Scale:
    """The range of a variable's finite values, and whether to show it by logarithm."""

    low: float
    high: float
    log: bool

    @classmethod
    def of(cls, arrays: Iterable[Floats], log: bool | None) -> "Scale":
        low, least, high = np.inf, np.inf, -np.inf
        for array in arrays:
            values = array[np.isfinite(array)]
            low, high = values.min(initial=low), values.max(initial=high)
            least = values[values > 0].min(initial=least)
        if low > high:
            return cls(0.0, 1.0, False)
        if high > 0 and (0 < _LOG_CONTRAST * low < high if log is None else log):
            return cls(max(least, high / _MOST_CONTRAST), high, True)
        return cls(low, high, False)

    def colours(self) -> dict[str, Any]:
        if self.log:
            return {"norm": LogNorm(self.low, self.high, clip=True), "cmap": "viridis"}
        reach = max(-self.low, self.high)
        if min(-self.low, self.high) > 0.1 * reach:
            return {"norm": Normalize(-reach, reach), "cmap": "RdBu_r"}
        return {"norm": Normalize(self.low, self.high), "cmap": "viridis"}


def _overlay(blocks: Ints, bad: Any, outlines: bool, shade: float) -> Floats:
    """Colours to lay over a slice: the blocks' edges, and cells that are not finite."""
    colours = np.zeros((*blocks.shape, 4), np.float32)
    if outlines:
        edges = np.zeros(blocks.shape, bool)
        edges[1:] = blocks[1:] != blocks[:-1]
        edges[:, 1:] |= blocks[:, 1:] != blocks[:, :-1]
        colours[edges] = shade, shade, shade, 0.7
    colours[bad] = _NOT_FINITE
    return colours  # type: ignore[return-value]


class Slicer:
    """Draws snapshots on some planes. The pixels' cells are found once for each mesh."""

    def __init__(self, planes: Sequence[Plane], outlines: bool, pixels: int = _PIXELS) -> None:
        self._planes, self._outlines, self._pixels = planes, outlines, pixels
        self._mesh, self._cells = b"", list[Ints]()

    def _located(self, snapshot: Snapshot) -> list[Ints]:
        if (mesh := snapshot.level.tobytes()) != self._mesh:
            self._mesh = mesh
            self._cells = [plane.cells(snapshot, self._pixels) for plane in self._planes]
        return self._cells

    def values(self, snapshot: Snapshot, name: str) -> Iterator[Floats]:
        """Those that the planes show."""
        return (snapshot[name].ravel()[cells[cells >= 0]] for cells in self._located(snapshot))

    def draw(self, snapshot: Snapshot, name: str, scale: Scale, title: str) -> Figure:
        shape = max(plane.shape for plane in self._planes)
        side = 5.0 if len(self._planes) == 1 else 4.0
        side *= min(max(shape, 1 / shape) ** 0.5, 1.7)
        size = (side * min(1 / shape, 1) + 1.4, side * min(shape, 1) + 0.5)
        figure, grid = panels(len(self._planes), title, size=size)
        colours = scale.colours()
        for axes, plane, cells in zip(grid, self._planes, self._located(snapshot), strict=True):
            values = snapshot[name].ravel()[cells]
            placing = {"extent": plane.extent, "origin": "lower", "aspect": "auto"}
            shown = np.maximum(values, scale.low) if scale.log else values
            image = axes.imshow(
                np.ma.masked_where(cells < 0, shown), interpolation="nearest", **colours, **placing
            )
            blocks, bad = cells // snapshot.domain.cells_per_block, ~np.isfinite(values)
            shade = 1.0 if colours["cmap"] == "viridis" else 0.0
            overlay = _overlay(blocks, bad & (cells >= 0), self._outlines, shade)
            axes.imshow(overlay, interpolation="hanning", **placing)
            axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1], title=plane.title)
            axes.set_box_aspect(plane.shape)
        thickness = 0.04 * max(self._planes[-1].shape, 1) ** 0.8 * min(shape, 1) ** 0.3
        figure.colorbar(image, grid[-1].inset_axes((1.04, 0, thickness, 1)), label=plain(name))
        return figure
