"""Profiles against the exact state, and histories."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..analysis.extents import in_degrees
from ..analysis.overlaps import locate
from ..analysis.snapshot import Snapshot
from ..api.points import Points
from ..mesh.geometry.domain import Floats, Ints
from .panels import panels, plain
from .planes import SYMBOLS, axis_label, describe_place, variable_label
from .slices import Scale

if TYPE_CHECKING:
    from ..api.unit import Setup

_EXACT_POINTS, _MOST_POINTS = 2000, 1 << 20
_SMALL_CHANGE = 1e-6  # of a column, which is then shown as its change


class Cut:
    """The cells along an axis through a point."""

    def __init__(self, snapshot: Snapshot, axis: int, point: Sequence[float]) -> None:
        self.snapshot, self.axis, self._point = snapshot, axis, point
        finest = int(snapshot.domain.cell_count(axis, snapshot.level.max()))
        found = self._sampled(min(finest, _MOST_POINTS))[1]
        self.cells = found[np.diff(found, prepend=-1) != 0]

    def _sampled(self, count: int) -> tuple[Floats, Ints]:
        places = self.snapshot.domain.position(self.axis, np.arange(count) + 0.5, np.array(count))
        line = [places if a == self.axis else np.array(x) for a, x in enumerate(self._point)]
        return places, locate(self.snapshot._tree, line)

    def _centroids(self, axis: int, cells: Ints) -> Floats:
        snapshot = self.snapshot
        spread = np.broadcast_to(getattr(snapshot, f"x{axis + 1}"), snapshot.shape)
        return np.asarray(spread[np.unravel_index(cells, snapshot.shape)])

    @property
    def places(self) -> Floats:
        return self._centroids(self.axis, self.cells)

    def __getitem__(self, name: str) -> Floats:
        return self.snapshot[name].ravel()[self.cells]

    def exact(self, setup: "Setup") -> tuple[Floats, dict[str, Floats]]:
        """The exact state where it holds, on a line that goes through the cells' centroids."""
        places, cells = self._sampled(_EXACT_POINTS)
        axes = range(self.snapshot.ndim)
        line = [places if a == self.axis else self._centroids(a, cells) for a in axes]
        points = Points.at(self.snapshot.domain, [x.reshape(1, 1, 1, -1) for x in line])
        with np.errstate(all="ignore"):
            state = setup.exact_state(points, self.snapshot.time)
            holds = np.broadcast_to(setup.error_region(points), points.shape)
        found = {name: np.where(holds, value, np.nan).ravel() for name, value in state.items()}
        return places, found if holds.any() else {}

    @property
    def title(self) -> str:
        others = ((a, x) for a, x in enumerate(self._point) if a != self.axis)
        return ", ".join(describe_place(self.snapshot.domain, *place) for place in others)


def telling_axis(snapshot: Snapshot, name: str, point: Sequence[float]) -> int:
    """The radius; in a box, the first axis unless a variable changes far more along another."""
    if snapshot.domain.curved:
        return 0
    ranges = [np.ptp(Cut(snapshot, axis, point)[name]) for axis in range(snapshot.ndim)]
    return int(np.argmax([2 * ranges[0], *ranges[1:]]))


def profiles(
    cut: Cut,
    exact: tuple[Floats, Mapping[str, Floats]] | None,
    scales: Mapping[str, Scale],
    title: str,
    fixed_limits: bool = False,
) -> Figure:
    """A panel for each variable in `scales`."""
    snapshot, axis, domain = cut.snapshot, cut.axis, cut.snapshot.domain
    figure, grid = panels(len(scales), title, 2 if len(scales) == 4 else 3)
    unit = in_degrees(domain, axis)
    levels = snapshot.level[cut.cells // domain.cells_per_block]
    for axes, (name, scale) in zip(grid, scales.items(), strict=True):
        for level in np.unique(levels):
            label = f"level {level}" if np.ptp(snapshot.level) else cut.title or "cells"
            x, y = (values[levels == level] for values in (cut.places * unit, cut[name]))
            axes.plot(x, y, "o", markersize=2.5, color=f"C{level - 1}", label=label)
        if domain.ndim == 2 and domain.azimuth == 1 and axis == 0:
            bins = int(domain.cell_count(0, snapshot.level.min()))
            label = f"mean over {SYMBOLS['phi']}"
            axes.plot(*snapshot.profile(name, 0, bins), color="grey", linewidth=1, label=label)
        if exact and name in exact[1]:
            axes.plot(exact[0] * unit, exact[1][name], "k", linewidth=0.8, label="exact")
        axes.set(xlabel=axis_label(domain, axis), ylabel=variable_label(domain, name))
        axes.set_xscale("log" if axis == 0 and domain.logarithmic else "linear")
        _set_range(axes, scale, fixed_limits)
    grid[0].legend(fontsize="small")
    return figure


def _set_range(axes: Any, scale: Scale, fixed: bool) -> None:
    if scale.log:
        axes.set_yscale("log")
        axes.set_ylim(scale.low / 2, scale.high * 2 if fixed else None)
    elif fixed and (margin := 0.05 * (scale.high - scale.low)):
        axes.set_ylim(scale.low - margin, scale.high + margin)


def history(columns: Mapping[str, Floats], title: str) -> Figure:
    """The mass, and each other column that changes."""
    names = [
        name
        for name, values in columns.items()
        if name == "mass" or (name not in ("step", "time") and (values != values[0]).any())
    ]
    figure, grid = panels(len(names), title, 3 if len(names) < 10 else 4, (4.0, 2.5))
    for axes, name in zip(grid, names, strict=True):
        rows = columns["dt"] > 0 if name == "dt" else slice(None)
        time, values, label = columns["time"][rows], columns[name][rows], name
        if np.ptp(values) < _SMALL_CHANGE * abs(values[0]):
            values, label = values / values[0] - 1, f"{name}, relative change"
        axes.plot(time, values, marker="." if len(time) < 30 else "", linewidth=1)
        axes.set_xlabel("time")
        axes.set_title(plain(label), fontsize="medium", loc="right")
    return figure
