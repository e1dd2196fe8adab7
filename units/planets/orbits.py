"""Orbits about the star, in its frame. A place or a velocity in the midplane is x + iy."""

import cmath
import math
from collections.abc import Callable, Sequence

import numpy as np

from amrflux import Floats, RunError

Body = tuple[complex, complex]  # place and velocity


def at_pericentre(gm: float, axis: float, eccentricity: float, longitude: float) -> Body:
    radius = axis * (1 - eccentricity)
    speed = math.sqrt(gm * (1 + eccentricity) / radius)
    return cmath.rect(radius, longitude), 1j * cmath.rect(speed, longitude)


def elements(body: Body, gm: float) -> tuple[float, float]:
    """The osculating semi-major axis and eccentricity."""
    place, velocity = body
    spin, binding = (place.conjugate() * velocity).imag, 2 / abs(place) - abs(velocity) ** 2 / gm
    return 1 / binding if binding else math.inf, abs(1j * velocity * spin / gm + place / abs(place))


def kepler(body: Body, gm: float, dt: float) -> Body:
    """A body alone with the star, `dt` later, by Gauss's f and g functions."""
    place, velocity = body
    start, (axis, eccentricity) = abs(place), elements(body, gm)
    if eccentricity > 0.7:  # where Newton's method may stray
        return together([body], [gm], lambda time: [0.0], 0.0, dt)[0]
    rate = math.sqrt(gm / axis**3)
    e_cos, e_sin = 1 - start / axis, (place.conjugate() * velocity).real / (rate * axis**2)
    anomaly = rate * dt
    for _ in range(12):
        cos, sin = math.cos(anomaly), math.sin(anomaly)
        ratio = 1 - e_cos * cos + e_sin * sin
        before = anomaly
        anomaly -= (anomaly - e_cos * sin + e_sin * (1 - cos) - rate * dt) / ratio
        if anomaly == before:
            break
    f, g = 1 + (cos - 1) * axis / start, dt + (sin - anomaly) / rate
    f_dot, g_dot = -rate * axis * sin / (ratio * start), 1 + (cos - 1) / ratio
    return f * place + g * velocity, f_dot * place + g_dot * velocity


def together(
    bodies: Sequence[Body],
    central: Sequence[float],
    pulling: Callable[[float], Sequence[float]],
    time: float,
    dt: float,
) -> list[Body]:
    """Bodies that also pull on each other and on the star, `dt` later.

    `central` is G (M + m) of each, and `pulling(time)` the G m with which it acts on the rest.
    """
    from scipy.integrate import solve_ivp  # slow to import, and fixed orbits do without it

    if not dt:
        return list(bodies)
    count = len(bodies)

    def rates(since: float, state: Floats) -> list[complex]:
        values, masses = state.tolist(), pulling(time + since)
        places, pulls = values[:count], []
        for n, place in enumerate(places):
            pull = -central[n] * place / abs(place) ** 3
            for k, other in enumerate(places):
                if k != n:
                    gap = other - place
                    pull += masses[k] * (gap / abs(gap) ** 3 - other / abs(other) ** 3)
            pulls.append(pull)
        return values[count:] + pulls

    start = np.array(bodies).T.ravel()
    scale = 1e-12 * np.abs(start)
    found = solve_ivp(rates, (0, dt), start, "DOP853", first_step=abs(dt), rtol=1e-12, atol=scale)
    if not found.success:
        raise RunError(f"planets collided near time {time:.9g}: {found.message}")
    end = found.y[:, -1].tolist()
    return list(zip(end[:count], end[count:], strict=True))
