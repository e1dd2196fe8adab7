"""Zones at the radial boundaries that damp waves (de Val-Borro et al. 2006)."""

import numpy as np

from amrflux import Cells, Floats, Parameter, Unit
from amrflux.kernels import (
    COLUMN,
    DENS,
    EINT,
    LEVER,
    VEL,
    VOLUME,
    Blocks,
    geometry,
    lane_sum,
    lanes,
    pattern,
    primitives,
    splat,
    threaded,
    where,
)

_HUGE = 1e300
_NAMES = ("dens", "velx", "vely", "velz", "eint")  # in the order of their rows


@threaded
def _relax(
    b: int,
    thread: int,
    blocks: Blocks,
    chosen: int,
    shares: Floats,
    targets: Floats,
    within: Floats,
    sums: Floats,
) -> None:
    """Move variables a share of the way to their targets, and sum what that adds.

    `chosen` has a bit for the row of each variable that is damped.
    """
    if not within[b]:
        return
    q, geo = primitives(blocks, b), geometry(blocks, b)
    part, target = pattern(shares, b), pattern(targets, b)
    mass = spin = energy = splat(0.0)
    for i in lanes(blocks, 0):
        inside, share, volume = geo[COLUMN, i] < blocks.size[0], part[0, i], geo[VOLUME, i]
        dens = old = q[DENS, i]
        if chosen >> DENS & 1:
            q[DENS, i] = dens = old + share * (target[DENS, i] - old)
        gain = (dens - old) * q[EINT, i] if blocks.has_energy else splat(0.0)
        if chosen >> EINT & 1:
            heating = share * (target[EINT, i] - q[EINT, i])
            q[EINT, i] += heating
            gain += dens * heating
        for j in range(blocks.nvel):
            v = before = q[VEL + j, i]
            if chosen >> (VEL + j) & 1:
                q[VEL + j, i] = v = before + share * (target[VEL + j, i] - before)
            gain += 0.5 * (dens * v * v - old * before * before)
            if j == blocks.azimuth:
                spin += where(inside, (dens * v - old * before) * geo[LEVER + j, i] * volume, 0.0)
        mass += where(inside, (dens - old) * volume, 0.0)
        energy += where(inside, gain * volume, 0.0)
    sums[0, b], sums[1, b], sums[2, b] = lane_sum(mass), lane_sum(spin), lane_sum(energy)


class Damping(Unit):
    """The `damp_variables` relax to their initial values at the rate x² Ω / `damp_time`, where x
    runs from 0 at a zone's edge to 1 at the boundary."""

    title = "Damping zones"
    requires = ("gravity",)
    compiled = steady = True

    damp_inner = Parameter(
        1.15 ** (2 / 3),
        "The inner zone ends at this times xmin; 1 for none",
        minimum=1,
        maximum=_HUGE,
    )
    damp_outer = Parameter(
        1.15 ** (2 / 3),
        "The outer zone starts at xmax over this; 1 for none",
        minimum=1,
        maximum=_HUGE,
    )
    damp_time = Parameter(0.3, "Damping time at the boundaries, times Ω", above=0, maximum=_HUGE)
    damp_variables = Parameter(
        "dens velx vely velz", "What is damped: any of dens, velx, vely, velz, and temp or eint"
    )

    @property
    def enabled(self) -> bool:
        return max(self.damp_inner, self.damp_outer) > 1

    def prepare(self) -> None:
        domain = self.simulation.domain
        if not domain.curved:
            raise self.parameters.error("geometry", "damping zones need a radial axis")
        inner, outer = domain.lower[0], domain.upper[0]
        if self.damp_inner > 1 and not inner:
            raise self.parameters.error("damp_inner", "with xmin = 0 there is no zone; set it to 1")
        if inner * self.damp_inner > outer / self.damp_outer:
            raise self.parameters.error("damp_inner", "the two zones overlap (damp_outer)")
        zones = {
            "damping_inner": (inner * self.damp_inner, inner),
            "damping_outer": (outer / self.damp_outer, outer),
        }
        self._zones = {name: ends for name, ends in zones.items() if ends[0] != ends[1]}
        self.accounts = tuple(self._zones)
        self._gm = self.simulation.unit("gravity").central_gm()
        self._chosen = sum(1 << _NAMES.index(name) for name in self._variables())

    def _variables(self) -> set[str]:
        """The primitive variables that `damp_variables` asks for."""
        names = set(self.damp_variables.lower().replace(",", " ").split())
        eos, fault = self.simulation.unit("eos"), ""
        if not names or not names <= {*_NAMES, "temp"}:
            fault = f"give one or more of {', '.join(_NAMES)} and temp"
        elif names & {"temp", "eint"} and not eos.has_energy:
            fault = "this equation of state has no energy, so its temperature cannot be damped"
        elif "temp" in names and "dens" not in names and not eos.adiabatic_index:
            fault = "this gas's temperature does not follow from eint alone; add dens, or give eint"
        if fault:
            raise self.parameters.error("damp_variables", fault)
        return {"eint" if name == "temp" else name for name in names}

    def _rates(self, cells: Cells, name: str) -> tuple[Floats, Floats]:
        """A zone's pattern of rates, and each block's largest."""
        edge, wall = self._zones[name]
        depth = np.maximum((cells.r - edge) / (wall - edge), 0)
        rate = depth**2 * np.sqrt(self._gm / cells.r**3) / self.damp_time
        return cells.pattern((name, "rate"), lambda: [rate]), rate.max(axis=(1, 2, 3))

    def _targets(self, cells: Cells) -> list[Floats | float]:
        state = self.simulation.initial_state(cells)
        last = max(row for row, name in enumerate(_NAMES) if name in state)
        return [state.get(name, 0.0) for name in _NAMES[: min(last + 1, self._chosen.bit_length())]]

    def after_step(self, cells: Cells, dt: float) -> None:
        targets = cells.pattern("damping targets", lambda: self._targets(cells))
        for name in self._zones:
            self._damp(cells, name, targets)

    def _damp(self, cells: Cells, name: str, targets: Floats) -> None:
        rates, within = cells.memo(name, lambda: self._rates(cells, name))
        shares, sums = np.empty_like(rates), np.zeros((3, cells.count))
        amounts = dict(zip(("mass", "angular_momentum", "energy"), sums, strict=True))
        cells.each_time(lambda cells: np.negative(np.expm1(-cells.weight * rates), out=shares))
        _relax(cells.count, cells.blocks(), self._chosen, shares, targets, within, sums)
        cells.each_time(lambda cells: cells.tally(name, **amounts))
