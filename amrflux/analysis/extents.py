"""A domain's coordinates as users see them, with angles in degrees."""

import math

from ..mesh.geometry.domain import Domain

ANGLES = ("phi", "theta")


def in_degrees(domain: Domain, axis: int) -> float:
    """What turns a coordinate into the units that users see."""
    return math.degrees(1) if domain.is_angle(axis) else 1.0


def extent(domain: Domain, axis: int, digits: int = 6) -> str:
    """The ends of an axis, as in "0 to 360"."""
    ends = (end[axis] * in_degrees(domain, axis) for end in (domain.lower, domain.upper))
    return " to ".join(f"{end:.{digits}g}" for end in ends)
