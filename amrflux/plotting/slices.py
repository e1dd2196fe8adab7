"""Slices with block outlines, still and moving."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..analysis.snapshot import Snapshot
from ..mesh.geometry.domain import Floats, Ints
from .panels import DPI, plain
from .planes import Plane, variable_label

_LOG_CONTRAST, _MOST_CONTRAST = 100, 1e8
_ROUNDING = 1e-14  # a smaller relative range is shown as flat
_NOT_FINITE = (255, 0, 255, 255)
_BRIGHTNESS = np.array([0.3, 0.59, 0.11])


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

    def colours(self) -> ScalarMappable:
        if self.log:
            return ScalarMappable(LogNorm(self.low, self.high), "viridis")
        reach = max(-self.low, self.high)
        if min(-self.low, self.high) > 0.1 * reach:
            return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
        margin = 0.0 if self.high - self.low > _ROUNDING * reach else 0.1 * reach or 1.0
        return ScalarMappable(Normalize(self.low - margin, self.high + 1.1 * margin), "viridis")


def _edges(blocks: Ints) -> Any:
    """The pixels at which another block begins."""
    edges = np.zeros(blocks.shape, bool)
    edges[1:] = blocks[1:] != blocks[:-1]
    edges[:, 1:] |= blocks[:, 1:] != blocks[:, :-1]
    return edges


class Slicer:
    """Draws snapshots on some planes, pixel for pixel. Their cells are found once for each mesh."""

    def __init__(self, planes: Sequence[Plane], outlines: bool, dpi: int = DPI) -> None:
        self._planes, self._outlines, self._dpi = planes, outlines, dpi
        self._mesh, self._cells = b"", list[Ints]()

    def _pixels(self, plane: Plane) -> int:
        """Along the longer side."""
        stretch = min(max(plane.shape**-0.5, 1), 2)
        return round(self._dpi * stretch * (5.5 if len(self._planes) == 1 else 4))

    def _located(self, snapshot: Snapshot) -> list[Ints]:
        if (mesh := snapshot.level.tobytes()) != self._mesh:
            self._mesh = mesh
            self._cells = [plane.cells(snapshot, self._pixels(plane)) for plane in self._planes]
        return self._cells

    def values(self, snapshot: Snapshot, name: str) -> Iterator[Floats]:
        """Those that the planes show."""
        return (snapshot[name].ravel()[cells[cells >= 0]] for cells in self._located(snapshot))

    def _paint(self, snapshot: Snapshot, name: str, cells: Ints, colours: ScalarMappable) -> Any:
        values = snapshot[name].ravel()[cells]
        shown = np.clip(np.nan_to_num(values), *colours.get_clim())
        picture = np.array(colours.to_rgba(shown, bytes=True))
        if self._outlines:
            edges = _edges(cells // snapshot.domain.cells_per_block)
            under = picture[edges, :3]
            contrast = 255 * (under @ _BRIGHTNESS < 140)[:, None]
            picture[edges, :3] = 0.5 * (under + contrast)
        picture[~np.isfinite(values)] = _NOT_FINITE
        picture[cells < 0] = 0
        return picture

    def draw(self, snapshot: Snapshot, name: str, scale: Scale, title: str) -> Figure:
        grids, colours = self._located(snapshot), scale.colours()
        gap, right, top, bottom = (round(self._dpi * inches) for inches in (0.9, 1.3, 0.7, 0.6))
        tallest, used = max(len(cells) for cells in grids), sum(c.shape[1] + gap for c in grids)
        width, height = max(used + right, 5 * self._dpi), tallest + top + bottom
        figure = Figure(figsize=(width / self._dpi, height / self._dpi), dpi=self._dpi)
        figure.suptitle(plain(title), y=1 - 0.15 * top / height)

        def place(left: int, across: int, up: int) -> Any:
            low = bottom + (tallest - up) // 2
            return figure.add_axes((left / width, low / height, across / width, up / height))

        left = (width - used - right) // 2
        for plane, cells in zip(self._planes, grids, strict=True):
            axes = place(left + gap, *cells.shape[::-1])
            picture = self._paint(snapshot, name, cells, colours)
            axes.imshow(
                picture, extent=plane.extent, origin="lower", aspect="auto", interpolation="nearest"
            )
            axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1], title=plane.title)
            left += gap + cells.shape[1]
        bar = place(left + gap // 5, gap // 5, tallest)
        figure.colorbar(colours, bar, label=variable_label(snapshot.domain, name))
        return figure
