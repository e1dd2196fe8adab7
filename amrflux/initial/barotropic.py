"""With no energy equation a setup's pressure is ignored. This says so, if that matters."""

from collections.abc import Mapping

import numpy as np

from ..api.gas import THERMAL, GivenGas, Physics
from ..api.points import Points
from ..api.unit import Setup
from ..mesh.geometry.domain import Domain

_TOLERANCE = 0.01
_SAMPLES = (4096, 128, 32)  # along each axis, by dimension; the same on every rank


def _lattice(domain: Domain) -> Points:
    count = _SAMPLES[domain.ndim - 1]
    numbers = np.arange(count) + 0.5
    lines = [domain.position(axis, numbers, np.array(count)) for axis in range(domain.ndim)]
    return Points.at(
        domain, [x.reshape(1, *[1] * (2 - a), -1, *[1] * a) for a, x in enumerate(lines)]
    )


def note_ignored_heat(physics: Physics, setup: Setup) -> None:
    """Add a note if the initial `pres`, `temp` or `eint` is not what the gas will have."""
    if physics.variables.has_energy:
        return
    points, time = _lattice(physics.domain), setup.parameters["tinitial"]
    with np.errstate(all="ignore"):
        state = setup.initial_state(points)
        for name in THERMAL:
            if not isinstance(state, Mapping) or name not in state:
                continue
            note = f"the initial {name} of {setup.name} is ignored: this equation of state "
            if name not in physics.names:
                setup.parameters.note(f"{note}has none")
                continue
            values = physics.independent(points, time, state, "the initial state")
            gas = GivenGas(physics, points, values, time)
            asked, real = (np.broadcast_to(v, points.shape) for v in (state[name], gas[name]))
            gap = np.nan_to_num(np.abs(asked / real - 1))
            if gap.max() > _TOLERANCE:
                worst = gap == gap.max()
                setup.parameters.note(
                    f"{note}fixes it. At {points.place(worst)} it is {real[worst][0]:.6g}, "
                    f"not {asked[worst][0]:.6g}"
                )
