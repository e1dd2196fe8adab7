"""Riemann solvers. They need only density, normal velocity and pressure.

Each returns (from_left, from_right, momentum, work, speed, pressure). The first two add up to the
mass flux, and are the weights with which anything that moves with the gas is taken from each side,
internal and transverse kinetic energy included. `work` is the rest of the energy flux. The last
two are the velocity and pressure at the face. Mirrored states give exactly mirrored results.
"""

from typing import Any

from amrflux.kernels import Lanes, any_lane, fma, inline, splat, sqrt, where

_LEAST_SOUND = 1e-14  # over the flow's speed; a lesser one would be lost in their sum


@inline
def _result(from_left: Lanes, dens: Lanes, speed: Lanes, pres: Lanes, energy: Lanes) -> Any:
    """The fluxes of one state that came from one side, with `energy` per mass gained on the way."""
    mass = dens * speed
    left, right = where(from_left, mass, 0.0), where(from_left, 0.0, mass)
    return left, right, mass * speed + pres, mass * energy + pres * speed, speed, pres


@inline
def hllc(left: Any, right: Any, sound: Lanes, diffusive: Lanes) -> Any:
    """HLLC (Toro, Spruce & Speares 1994), and HLL (Harten et al. 1983) in the `diffusive` lanes.

    The outer waves move at `sound` relative to the faster gas (Davis 1988).
    """
    (dl, ul, pl), (dr, ur, pr) = left, right
    slower, faster = min(ul, ur), max(ul, ur)
    sound = fma(_LEAST_SOUND, max(-slower, faster), sound)
    sl, sr = slower - sound, faster + sound
    # Without AVX-512, joining two comparisons costs far more than choosing what to compare.
    supersonic = max(sl, -sr) > 0
    if not any_lane(~supersonic):  # the same result, for less work
        dens, vel, pres = where(sl > 0, dl, dr), where(sl > 0, ul, ur), where(sl > 0, pl, pr)
        return _result(sl > 0, dens, vel, pres, 0.5 * vel * vel)
    ml, mr = dl * (sl - ul), dr * (sr - ur)
    # The contact's speed is push / inertia. Neither division waits for the other.
    push, inertia = (pl - pr) + (mr * ur - ml * ul), mr - ml
    lightness, from_left = 1 / inertia, where(supersonic, sl, push) > 0
    contact = push * lightness
    dens, vel, pres = where(from_left, dl, dr), where(from_left, ul, ur), where(from_left, pl, pr)
    mass, lead = where(from_left, ml, mr), fma(where(from_left, sl, sr), inertia, -push)
    inverse = 1 / (mass * lead)
    gained = (contact - vel) * fma(pres, lead * inverse, contact)
    # In this form, the rounding of a dense gas's pressure cannot reach a far thinner one.
    star = ((mr * pl - ml * pr) + (ml * mr) * (ur - ul)) * lightness
    found = _result(
        from_left,
        where(supersonic, dens, (mass * inverse) * (mass * inertia)),
        where(supersonic, vel, contact),
        where(supersonic, pres, star),
        0.5 * vel * vel + where(supersonic, 0.0, gained),
    )
    if not any_lane(diffusive):
        return found
    diffusive &= ~supersonic
    width = 1 / (sr - sl)
    wl, wr = -sr * ml * width, sl * mr * width
    momentum = (wl * ul + wr * ur) + (sr * pl - sl * pr) * width
    work = 0.5 * (wl * ul * ul + wr * ur * ur) + (sr * pl * ul - sl * pr * ur) * width
    left_mass, right_mass, sharp_momentum, sharp_work, speed, pressure = found
    return (
        where(diffusive, wl, left_mass),
        where(diffusive, wr, right_mass),
        where(diffusive, momentum, sharp_momentum),
        where(diffusive, work, sharp_work),
        speed,
        pressure,
    )


@inline
def _impedance(dens: Lanes, pres: Lanes, star: Lanes, gamma: Lanes) -> Lanes:
    """The mass flux through a shock that raises the pressure to `star`."""
    return sqrt(0.5 * dens * ((gamma + 1) * star + (gamma - 1) * pres))


@inline
def two_shock(left: Any, right: Any, gamma: Lanes, iterations: int, tolerance: float) -> Any:
    """The solver of Colella & Woodward (1984): Newton's method with both waves as shocks.

    Within a rarefaction the state is interpolated linearly between its head and its tail.
    """
    (dl, ul, pl), (dr, ur, pr) = left, right
    least = 1e-8 * min(pl, pr)
    wl, wr = _impedance(dl, pl, pl, gamma), _impedance(dr, pr, pr, gamma)
    star = max(((wr * pl + wl * pr) + wl * wr * (ul - ur)) / (wl + wr), least)
    going = splat(0.0) == 0
    for _ in range(iterations):
        wl, wr = _impedance(dl, pl, star, gamma), _impedance(dr, pr, star, gamma)
        gap = (ur - ul) + ((star - pl) / wl + (star - pr) / wr)
        yield_l = (1 - 0.25 * (gamma + 1) * dl * (star - pl) / (wl * wl)) / wl
        yield_r = (1 - 0.25 * (gamma + 1) * dr * (star - pr) / (wr * wr)) / wr
        better = max(star - gap / (yield_l + yield_r), max(least, 0.1 * star))
        star, going = where(going, better, star), going & (abs(better - star) > tolerance * star)
        if not any_lane(going):
            break
    wl, wr = _impedance(dl, pl, star, gamma), _impedance(dr, pr, star, gamma)
    contact = ((wl * ul + wr * ur) + (pl - pr)) / (wl + wr)

    from_left = contact > 0
    dens, vel, pres = where(from_left, dl, dr), where(from_left, ul, ur), where(from_left, pl, pr)
    mass, outward = where(from_left, wl, wr), where(from_left, -1.0, 1.0)
    volume = 1 / dens
    squeezed = volume - (star - pres) / (mass * mass)
    shock = outward * vel + mass * volume
    head = where(star > pres, shock, outward * vel + sqrt(gamma * pres * volume))
    tail = where(star > pres, shock, outward * contact + sqrt(gamma * star * squeezed))
    passed = where(head <= 0, 0.0, where(tail >= 0, 1.0, head / (head - tail)))
    speed, pressure = vel + passed * (contact - vel), pres + passed * (star - pres)
    density = dens + passed * (1 / squeezed - dens)
    heat = 0.5 * (pres + pressure) * (volume - 1 / density)
    return _result(from_left, density, speed, pressure, 0.5 * speed * speed + heat)
