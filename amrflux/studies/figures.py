"""A study's errors against resolution and against cost, and its scalars."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..plotting.panels import panels, plain
from .analysis import EXACT, Record, last_orders
from .convergence import ROUNDING

_STYLES = {"L1": "o-", "L2": "s--", "max": "^:"}


def _places(axes: Any, data: Record, runs: Sequence[Record]) -> list[float]:
    """Where the runs go along the horizontal axis, which gets a tick for each."""
    values = [run["value"] for run in runs]
    is_numeric = all(type(value) in (int, float) for value in values)
    places = values if is_numeric else list(range(len(values)))
    if is_numeric and min(values) > 0:
        axes.set_xscale("log")
    axes.set_xticks(places, [f"{v:.6g}" if is_numeric else plain(v) for v in values])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(plain(data["measure"]))
    return places


def _draw(
    axes: Any, places: Sequence[float], errors: Sequence[float], *style: str, **more: Any
) -> None:
    """A difference is drawn at the coarser of its two runs, whose error it estimates."""
    shown = np.array(errors, float)
    axes.plot(places[: len(shown)], np.where(shown > 0, shown, np.nan), *style, **more)
    axes.set_yscale("log")
    axes.grid(alpha=0.25)


def _with(data: Record, name: str) -> Iterator[tuple[str, str, Record]]:
    """The colour, the label and the record of each series that has a variable."""
    for n, (label, series) in enumerate(data["series"].items()):
        if any(series[data["reference"]].get(name, {}).get("L1", ())):
            yield f"C{n}", plain(label), series


def _against_resolution(data: Record, names: Sequence[str], title: str) -> Figure:
    figure, grid = panels(len(names), title)
    for axes, name in zip(grid, names, strict=True):
        orders = []
        for colour, label, series in _with(data, name):
            places, quantities = _places(axes, data, series["runs"]), series[data["reference"]]
            if (order := last_orders(quantities)[name]) is not None:
                orders.append(f"{order:.2f}" + f" {label}" * (len(data["series"]) > 1))
            for norm, style in _STYLES.items():
                look = {"color": colour, "alpha": 1 if norm == "L1" else 0.5}
                _draw(axes, places, quantities[name][norm], style, label=f"{label}, {norm}", **look)
        axes.set_title(plain(name) + f": order {', '.join(orders)}" * bool(orders))
    figure.legend(handles=grid[0].lines, loc="outside lower center", ncols=3, fontsize="small")
    return figure


def _against_cost(data: Record, names: Sequence[str], title: str) -> Figure:
    runs = [run for series in data["series"].values() for run in series["runs"]]
    timed = all(run["cell_updates"] and run["solver_seconds"] for run in runs)
    costs = ["cell_updates", "solver_seconds"] if timed else ["cells"]
    cases = [(name, cost) for cost in costs for name in names]
    figure, grid = panels(len(cases), title, min(len(names), 4) if timed else 3)
    for axes, (name, cost) in zip(grid, cases, strict=True):
        for colour, label, series in _with(data, name):
            errors = series[data["reference"]][name]["L1"]
            _draw(axes, [run[cost] for run in series["runs"]], errors, "o-", c=colour, label=label)
        axes.set(xscale="log", xlabel=cost.replace("_", " "), ylabel=f"L1 of {plain(name)}")
        low, high = axes.get_xlim()
        axes.tick_params("x", which="minor", labelbottom=high < 10 * low, labelsize="xx-small")
        axes.legend(fontsize="small")
    return figure


def _scalars(data: Record, names: Sequence[str]) -> Figure:
    figure, grid = panels(len(names), f"{data['setup']}: scalars, and their extrapolated limits")
    for axes, name in zip(grid, names, strict=True):
        for n, (label, series) in enumerate(data["series"].items()):
            own, places = series["scalars"][name], _places(axes, data, series["runs"])
            axes.plot(places, np.array(own["values"], float), "o-", label=plain(label))
            if (limit := own["estimate"]) is not None:
                axes.axhline(limit, color=f"C{n}", linestyle="--")
                axes.axhspan(limit - own["error"], limit + own["error"], color=f"C{n}", alpha=0.15)
        axes.set_title(plain(name))
        axes.legend(fontsize="small")
    return figure


def figures(data: Record) -> Iterator[tuple[str, Figure]]:
    """Each file's name, and its figure."""
    main = next(iter(data["series"].values()))
    what = "error" if data["reference"] == EXACT else "difference from the next run"
    quantities = main[data["reference"]]
    names = [name for name in quantities if any(_with(data, name))]
    if names := [name for name in names if quantities[name]["verdict"] != ROUNDING] or names:
        yield "convergence.png", _against_resolution(data, names, f"{data['setup']}: {what}")
        yield "cost.png", _against_cost(data, names, f"{data['setup']}: {what}")
    if names := [name for name, own in main["scalars"].items() if own["verdict"] != ROUNDING]:
        yield "scalars.png", _scalars(data, names)
