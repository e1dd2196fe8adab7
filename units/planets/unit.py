"""Planets in the midplane of a disc, on fixed orbits or free."""

import cmath
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from amrflux import Acceleration, Cells, Floats, InputError, Parameter, Unit
from amrflux.kernels import Scratch

from .forces import (
    NUMBERS,
    SCRATCH_ROWS,
    Pair,
    add_planet,
    numbers_of,
    places,
    star_pull,
    sum_momentum,
)
from .orbits import Body, at_pericentre, elements, kepler, together

SLOTS = range(1, 9)
_HUGE = 1e300
_SPIN, _MOMENTUM = ("angular_momentum",), ("momentum_x", "momentum_y")
Tallies = list[tuple[str, dict[str, Floats]]]  # accounts, with amounts by their quantity


def _pair(vector: complex) -> Pair:
    return vector.real, vector.imag


def _tally(tallies: Tallies, cells: Cells) -> None:
    for account, amounts in tallies:
        cells.tally(account, **amounts)


class Planets(Unit):
    """Softened point masses that orbit the gravity unit's star, which stays at the origin."""

    title = "Planets"
    requires = ("gravity",)
    compiled = steady = True

    planet_softening = Parameter(
        0.03, "Plummer length, over the planet's distance from the star", above=0, maximum=10
    )
    planet_growthTime = Parameter(
        0.0, "Masses grow as sin² over this time from the start", minimum=0, maximum=_HUGE
    )
    planet_indirect = Parameter(True, "Include the acceleration of the star, the indirect term")
    planet_feelsDisc = Parameter(False, "The gas moves the planets")
    planet_feelsOthers = Parameter(False, "The planets move each other")

    @property
    def enabled(self) -> bool:
        return any(self.parameters[f"planet_mass_{n}"] for n in SLOTS)

    def prepare(self) -> None:
        values, gravity = self.parameters, self.simulation.unit("gravity")
        self._check_domain()
        if not gravity.enabled:
            raise values.error("useGravity", "planets need the star's gravity")
        self._star, self._newton = gravity.central_gm(), gravity.grav_G
        numbers = [n for n in SLOTS if values[f"planet_mass_{n}"]]
        self._names = [f"planet{n}" for n in numbers]
        self._full = [self._star * values[f"planet_mass_{n}"] for n in numbers]  # G m
        self._central = [self._star + gm for gm in self._full]
        bodies: list[Body] = []
        for n, gm in zip(numbers, self._central, strict=True):
            axis, e, angle = (
                values[f"planet_{k}_{n}"] for k in ("axis", "eccentricity", "longitude")
            )
            body = at_pericentre(gm, axis, e, math.radians(angle))
            if any(cmath.isclose(body[0], other[0]) for other in bodies):
                raise values.error(f"planet_axis_{n}", "two planets start at the same place")
            bodies.append(body)
        self._settle(bodies, values["tinitial"])
        pushed = _MOMENTUM * self.planet_feelsDisc
        accounts = dict.fromkeys(self._names, _SPIN + pushed)
        self.accounts = accounts | {"indirect": _SPIN, "star": pushed}
        self._scratch = Scratch()

    def _check_domain(self) -> None:
        domain = self.simulation.domain
        phi = domain.azimuth
        if not 0 <= phi < domain.ndim:
            raise InputError("planets need a mesh with an axis along phi, such as polar in 2-D")
        if not (
            domain.periodic[phi] and math.isclose(domain.upper[phi] - domain.lower[phi], math.tau)
        ):
            raise self.parameters.error(
                f"{'xyz'[phi]}max", "planets need 360 periodic degrees of phi"
            )
        across = 3 - phi
        midplane = math.pi / 2 if domain.axes[across] == "theta" else 0.0
        halved = domain.ndim == 3 and midplane in (domain.lower[across], domain.upper[across])
        self._sides = 1 + halved  # a mesh that ends at the midplane stands for both

    def _settle(self, bodies: list[Body], time: float) -> None:
        self._bodies, self._time = bodies, time
        self._known = {time: bodies}

    def _masses(self, time: float) -> list[float]:
        """G m of each planet."""
        age, growth = time - self.parameters["tinitial"], self.planet_growthTime
        grown = math.sin(0.5 * math.pi * age / growth) ** 2 if age < growth else 1.0
        return [grown * gm for gm in self._full]

    def _carried(self, bodies: list[Body], time: float, dt: float) -> list[Body]:
        if self.planet_feelsOthers and len(bodies) > 1:
            return together(bodies, self._central, self._masses, time, dt)
        return [kepler(body, gm, dt) for body, gm in zip(bodies, self._central, strict=True)]

    def _at(self, time: float) -> list[Body]:
        if time not in self._known:
            self._known[time] = self._carried(self._bodies, self._time, time - self._time)
        return self._known[time]

    def positions(self) -> list[tuple[float, float, float]]:
        """Each planet's present radius, azimuth on the mesh, and Hill radius at its full mass."""
        if not self.enabled:
            return []
        turn = cmath.rect(1, -self.simulation.mesh_angle(self._time))
        return [
            (*cmath.polar(place * turn), abs(place) * (gm / (3 * self._star)) ** (1 / 3))
            for (place, _), gm in zip(self._bodies, self._full, strict=True)
        ]

    def tracked_azimuth(self, time: float) -> float:
        """The heaviest planet's."""
        return cmath.phase(self._at(time)[self._full.index(max(self._full))][0])

    def add_acceleration(self, cells: Cells, acceleration: Acceleration) -> None:
        blocks, count, (angles, planes) = cells.blocks(), cells.count, places(cells)
        scratch, is_free = self._scratch.per_block(blocks, SCRATCH_ROWS), self.planet_feelsDisc
        numbers = np.empty((len(self._names) + 1, NUMBERS))  # the last row is the star's
        cells.each_time(partial(self._describe, numbers))
        tallies: Tallies = []

        def tally_momentum(name: str, own: Floats) -> None:
            sums = np.empty((2, count))
            sum_momentum(count, blocks, angles, scratch, own, sums)
            tallies.append((name, dict(zip(_MOMENTUM, sums, strict=True))))

        for name, own in zip(self._names, numbers, strict=False):
            spins = np.empty((2, count))
            into = (is_free, scratch, acceleration.array, spins)
            add_planet(count, blocks, cells.margin, angles, planes, own, *into)
            tallies.append((name, {"angular_momentum": spins[0]}))
            tallies.append(("indirect", {"angular_momentum": spins[1]}))
            if is_free:
                tally_momentum(name, own)
        if is_free:
            star_pull(count, blocks, planes, self._star, scratch)
            tally_momentum("star", numbers[-1])
        cells.each_time(partial(_tally, tallies))

    def _describe(self, numbers: Floats, cells: Cells) -> None:
        """Write what the kernels need of each body at the cells' time."""
        time, weight, angle = cells.time, cells.weight, self.simulation.mesh_angle
        for n, ((place, _), gm) in enumerate(zip(self._at(time), self._masses(time), strict=True)):
            radius = abs(place)
            recoil = -gm * self.planet_indirect * place / radius**3
            turn, softening = cmath.rect(1, angle(time, radius)), self.planet_softening * radius
            numbers[n] = numbers_of(turn, place, recoil, gm, softening, weight)
        if self.planet_feelsDisc:
            numbers[-1] = numbers_of(cmath.rect(1, angle(time)), 0, 0, self._star, 0.0, weight)

    def _force_on(self, name: str) -> complex:
        """G times the gas's mean force on a body in the last step."""
        given = complex(*(self.simulation.rate(f"{name}_{part}") for part in _MOMENTUM))
        return complex(-self._newton * self._sides * given)

    def end_step(self, dt: float) -> None:
        """The planets take the opposite of what they gave the gas, as a kick in mid-step."""
        now = self.simulation.time
        if not self.planet_feelsDisc:
            self._settle(self._at(self._time + dt), now)
            return
        recoil = self._force_on("star") / self._star * self.planet_indirect
        ends = zip(self._masses(self._time), self._masses(now), strict=True)
        middle, kicked = self._time + 0.5 * dt, []
        for name, body, masses in zip(self._names, self._at(middle), ends, strict=True):
            (place, velocity), pull = body, 2 * self._force_on(name) / sum(masses)
            kicked.append((place, velocity + dt * (pull - recoil)))
        self._settle(self._carried(kicked, middle, 0.5 * dt), now)

    def history(self) -> dict[str, float]:
        row: dict[str, float] = {}
        planets = zip(
            self._names, self._bodies, self._masses(self._time), self._central, strict=True
        )
        for name, body, gm, central in planets:
            (x, y), (vx, vy), (a, e) = *map(_pair, body), elements(body, central)
            torque = 0.0 - self._sides * self.simulation.rate(f"{name}_angular_momentum")
            values = {"q": gm / self._star, "x": x, "y": y, "vx": vx, "vy": vy, "a": a, "e": e}
            row |= {f"{name}_{key}": value for key, value in (values | {"torque": torque}).items()}
        return row

    def save_state(self) -> dict[str, Any]:
        states = (np.array([*_pair(place), *_pair(velocity)]) for place, velocity in self._bodies)
        return dict(zip(self._names, states, strict=True))

    def load_state(self, state: Mapping[str, Any]) -> None:
        """A planet that is new at a restart is where its orbit from the start has taken it."""
        now, bodies = self.simulation.time, []
        for name, body, gm in zip(self._names, self._bodies, self._central, strict=True):
            if name in state:
                bodies.append((complex(*state[name][:2]), complex(*state[name][2:])))
            else:
                bodies.append(kepler(body, gm, now - self._time))
        self._settle(bodies, now)


for _n in SLOTS:
    _declared = {
        "mass": Parameter(0.0, "Mass over the star's; 0 for no planet", minimum=0, maximum=1e3),
        "axis": Parameter(1.0, "Semi-major axis at the start", above=0, maximum=_HUGE, fixed=True),
        "eccentricity": Parameter(0.0, "Its eccentricity", minimum=0, maximum=0.999, fixed=True),
        "longitude": Parameter(
            0.0, "Degrees to its pericentre, where it starts", minimum=-360, maximum=360, fixed=True
        ),
    }
    for _key, _parameter in _declared.items():
        setattr(Planets, f"planet_{_key}_{_n}", _parameter)
