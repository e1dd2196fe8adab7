"""The exact Riemann solution for any convex equation of state p(rho, e).

Rarefactions are integrated along isentropes and shocks are solved on the Hugoniot curve (Colella &
Glaz 1985). The specific internal energy e must be positive, and p must rise with it.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from amrflux.errors import InputError

# A rarefaction that lowers the pressure by more than this factor counts as a vacuum.
DEEPEST_RAREFACTION = 1e-12
# A wave that changes the pressure by less than this share is linear.
SOUND_WAVE = 1e-7


class GeneralRiemannSolution:
    """The flow from two states (density, velocity, pressure) that meet at x = 0.

    `pressure(rho, e)` is called with floats. States that open a vacuum are refused.
    """

    def __init__(self, left, right, pressure):
        self._sides = _Side(left, pressure, 1), _Side(right, pressure, -1)

        def parting_speed(p):
            return -sum(side.behind(p)[1] for side in self._sides)

        lowest = DEEPEST_RAREFACTION * max(left[2], right[2])
        if parting_speed(lowest) > 0:
            raise InputError(f"the states {left} and {right} open a vacuum")
        self.star_pressure = _root_above(parting_speed, lowest, factor=10)
        self.star_velocity = self._sides[0].behind(self.star_pressure)[1]

    def sample(self, speed):
        """Density, velocity and pressure at x/t = `speed`, an array of any shape."""
        speed = np.asarray(speed, dtype=float)
        left, right = (side.sample(speed, self.star_pressure) for side in self._sides)
        return tuple(np.where(speed < self.star_velocity, left, right))


def _root_above(rising, low, factor=2):
    """The first root above `low` > 0 of a function that is not positive there."""
    while rising(factor * low) < 0:
        low *= factor
        if low > 1e300:
            raise InputError("the equation of state never reaches the pressure asked of it")
    return brentq(rising, low, factor * low, xtol=1e-300, rtol=1e-15)


class _Side:
    """One state and the wave that runs into it, mirrored by `sign` so that it is on the left."""

    def __init__(self, state, eos, sign):
        rho, u, p = state
        if not (np.isfinite(state).all() and rho > 0 and p > 0):
            raise InputError(
                f"the state {state} must be finite, with positive density and pressure"
            )
        self.eos, self.sign = eos, sign
        self.rho, self.u, self.p = rho, sign * u, p
        cold = 1e-6 * p / rho
        if eos(rho, cold) > p:
            raise InputError(f"no positive internal energy gives the state {state}")
        self.e = _root_above(lambda e: eos(rho, e) - p, cold)
        self.c = self._sound_speed(rho, self.e)

        # The isentrope gives ln(e/e0) and (u − u0)/c0 as functions of the depth ln(rho0/rho).
        def slopes(depth, y):
            density, e = rho * np.exp(-depth), self.e * np.exp(y[0])
            return -eos(density, e) / (density * e), self._sound_speed(density, e) / self.c

        def emptied(depth, y):
            return eos(rho * np.exp(-depth), self.e * np.exp(y[0])) / p - DEEPEST_RAREFACTION / 2

        emptied.terminal = True
        self._isentrope = solve_ivp(
            slopes,
            (0, 100),
            (0, 0),
            "DOP853",
            dense_output=True,
            events=emptied,
            rtol=1e-11,
            atol=1e-12,
        ).sol

    def behind(self, p):
        """Density and velocity once the wave has brought the gas to pressure p."""
        if p > self.p * (1 + SOUND_WAVE):
            rho = _root_above(lambda rho: self._hugoniot_pressure(rho, p) - p, self.rho, 1.2)
            return rho, self.u - np.sqrt((p - self.p) * (1 / self.rho - 1 / rho))
        if p > self.p * (1 - SOUND_WAVE):
            # The jump conditions drown in rounding, and a sound wave is exact to it.
            return self.rho + (p - self.p) / self.c**2, self.u - (p - self.p) / (self.rho * self.c)
        depth = brentq(lambda d: self._expanded(d)[2] - p, 0, self._isentrope.t_max, xtol=1e-14)
        return self._expanded(depth)[:2]

    def sample(self, speed, p):
        """Density, velocity and pressure at the unmirrored x/t, for a wave to pressure p."""
        speed = self.sign * speed
        rho, u = self.behind(p)
        state = np.empty((*speed.shape, 3))
        state[...] = rho, u, p
        head = self.u - self.c
        if p > self.p * (1 + SOUND_WAVE):
            head = self.u - (p - self.p) / (self.rho * (self.u - u))
        elif p < self.p * (1 - SOUND_WAVE):
            depth = np.log(self.rho / rho)
            table = np.array(
                [self._expanded(d) for d in np.linspace(0, depth, 4 + int(200 * depth))]
            )
            speeds = table[:, 1] - [self._sound_speed(*row) for row in table[:, [0, 3]]]
            if not (np.diff(speeds) > 0).all():
                raise InputError("the equation of state is not convex along the rarefaction")
            fan = (speed >= head) & (speed < speeds[-1])
            state[fan] = CubicSpline(speeds, table[:, :3])(speed[fan])
        state[speed < head] = self.rho, self.u, self.p
        return np.moveaxis(state * (1, self.sign, 1), -1, 0)

    def _expanded(self, depth):
        """Density, velocity, pressure and internal energy on the isentrope."""
        log_cooling, mach = self._isentrope(depth)
        rho, e = self.rho * np.exp(-depth), self.e * np.exp(log_cooling)
        return rho, self.u + self.c * mach, self.eos(rho, e), e

    def _hugoniot_pressure(self, rho, p):
        """The pressure at the energy that a shock to (rho, p) would leave."""
        return self.eos(rho, self.e + (p + self.p) / 2 * (1 / self.rho - 1 / rho))

    def _sound_speed(self, rho, e):
        """From a fourth-order difference along the isentrope's tangent, de = p drho / rho²."""
        heating, step = self.eos(rho, e) / rho, 5e-4
        near, far = (
            self.eos(rho * (1 + h), e + h * heating) - self.eos(rho * (1 - h), e - h * heating)
            for h in (step, 2 * step)
        )
        return np.sqrt((8 * near - far) / (12 * step * rho))
