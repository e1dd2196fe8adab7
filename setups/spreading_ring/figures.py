"""The two figures of Edgar (2006), drawn from a finished run of the ring."""

from typing import Any

import numpy as np

from amrflux import Floats


def _figure(rows: int) -> Any:
    from matplotlib.figure import Figure  # slow to import, and most runs of a setup draw nothing

    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    return figure, figure.subplots(rows, sharex=True)


def _azimuthal_mean(snapshot: Any) -> tuple[Floats, Floats]:
    """At the radius of each ring of cells, whatever its level."""
    radii, ring = np.unique(np.broadcast_to(snapshot.r, snapshot.shape), return_inverse=True)
    mass, area = (
        np.bincount(ring.ravel(), (snapshot.volume * dens).ravel())
        for dens in (snapshot["dens"], 1)
    )
    return radii, mass / area


def spreading(ring: Any, run: Any) -> Any:
    """Σ against the formula: at the start, whenever τ has doubled, and at the end."""
    figure, axes = _figure(1)
    snapshots, due = run.snapshots(), 0.0
    for number, snapshot in enumerate(snapshots, 1):
        tau = ring.tau(snapshot.time)
        if (tau < due * (1 - 1e-6) and number < len(snapshots)) or "dens" not in snapshot:
            continue
        due, (r, dens) = 2 * tau, _azimuthal_mean(snapshot)
        axes.plot(r, dens, label=f"τ = {tau:.3g}" if ring.nu else f"t = {snapshot.time:.4g}")
        formula = axes.plot(r, ring.surface_density(r, snapshot.time), "k:", zorder=3)
    formula[0].set_label("formula")
    top = 1.1 * max(line.get_ydata().max() for line in axes.lines[1::2])  # not the pile at the wall
    axes.set(xlabel="r / r₀", ylabel="Σ", ylim=(0, top))
    axes.legend()
    return figure


def conservation(ring: Any, run: Any) -> Any:
    """The relative drift of mass and of angular momentum."""
    figure, panels = _figure(2)
    time = run.history["time"]
    for axes, name in zip(panels, ("mass", "angular_momentum"), strict=True):
        total = run.history[name]
        axes.plot(ring.tau(time) if ring.nu else time, (total - total[0]) / total[0], linewidth=0.6)
        axes.set_ylabel(f"drift of {name.replace('_', ' ')}")
    panels[-1].set_xlabel("τ" if ring.nu else "t")
    return figure
