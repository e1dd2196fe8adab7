"""From declarations and layers of assignments to the values of a run."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType

from ..errors import InputError
from . import flash
from .configurable import Configurable, heading
from .declaration import Parameter, T
from .literals import plain, to_bool
from .messages import MOST_FAULTS, excerpt, nearest, refuse
from .reader import Assignment
from .values import Setting, Values, extended, unknown

Layers = Sequence[Sequence[Assignment]]


def peek(layers: Layers, name: str, parameter: Parameter[T]) -> T:
    """One parameter's final value, for use before all the declarations are known."""
    assignment = _winners(layers).get(name.lower())
    if assignment is None:
        return parameter.default
    return Setting(name, "", parameter, parameter.default).assigned(assignment).value


def resolve(
    owners: Sequence[type[Configurable]],
    layers: Layers,
    *,
    elsewhere: Mapping[str, str] = MappingProxyType({}),
) -> Values:
    """The value of each parameter that the owners declare. Later assignments win.

    Only the assignment that wins is checked, so that a later layer can mend an earlier one.
    `elsewhere` maps the lower-case names declared by units outside this run, in their order of
    declaration, to the unit's name. One InputError reports all the faults.
    """
    winners = _winners(layers)
    settings = extended(_defaults(owners), winners)
    absent = {key: elsewhere[key] for key in winners if key in elsewhere and key not in settings}
    switched_off = _switched_off(winners, elsewhere)
    faults: list[str] = []
    ignored: list[Assignment] = []
    for key, assignment in winners.items():
        try:
            if key in settings:
                settings[key] = settings[key].assigned(assignment)
                continue
            if key in absent:
                if absent[key] not in switched_off:
                    raise _absent_unit(assignment, absent[key])
            elif flash.knows(key):
                flash.check(assignment)
            else:
                raise _misspelt(assignment, [s.name for s in settings.values()], elsewhere)
            ignored.append(assignment)
        except InputError as fault:
            faults.append(str(fault))
            if len(faults) > MOST_FAULTS:
                break
    refuse(faults)
    return Values(settings.values(), _repeats(layers) + _ignored_note(ignored))


def _defaults(owners: Sequence[type[Configurable]]) -> dict[str, Setting]:
    settings: dict[str, Setting] = {}
    faults = []
    for owner in owners:
        for name, parameter in owner.declared().items():
            setting = Setting(name, heading(owner), parameter, parameter.default)
            first = settings.setdefault(name.lower(), setting)
            if first.declaration is not parameter:
                faults.append(
                    f"{name} is declared by both {first.owner} and {setting.owner}; "
                    "rename one, or let them share one Parameter object"
                )
    refuse(faults)
    return settings


def _winners(layers: Layers) -> dict[str, Assignment]:
    return {assignment.name.lower(): assignment for layer in layers for assignment in layer}


def _switched_off(winners: Mapping[str, Assignment], elsewhere: Mapping[str, str]) -> set[str]:
    """The absent units whose switch is given as false.

    A unit's switch is its first parameter that is named like useGravity, or use_cooling in a unit
    named cooling. Later ones, and names such as use_flattening, are options within the unit.
    """
    switches: dict[str, str] = {}
    for key, unit in elsewhere.items():
        if re.match("use[a-z]", key) or key == f"use_{unit.lower()}":
            switches.setdefault(unit, key)
    off = set()
    for unit, key in switches.items():
        with suppress(InputError):
            if key in winners and not to_bool(plain(winners[key].value)):
                off.add(unit)
    return off


def _absent_unit(assignment: Assignment, unit: str) -> InputError:
    return InputError(
        assignment.fault(
            f"belongs to the unit {unit}, which is not in this run; add it with units=+{unit}"
        )
    )


def _misspelt(
    assignment: Assignment, names: Sequence[str], elsewhere: Mapping[str, str]
) -> InputError:
    guess = nearest(assignment.name, [*elsewhere, *names], cutoff=0.75)
    if guess is None or guess in names:
        return unknown(assignment, names)
    return InputError(
        assignment.fault(
            f"unknown parameter; did you mean {guess}, which needs units=+{elsewhere[guess]}?"
        )
    )


def _repeats(layers: Layers) -> list[str]:
    """A note for each name that is set more than once within a layer."""
    notes = []
    for layer in layers:
        by_name: dict[str, list[Assignment]] = {}
        for assignment in layer:
            by_name.setdefault(assignment.name.lower(), []).append(assignment)
        for *earlier, last in by_name.values():
            if earlier:
                places = ", ".join(dict.fromkeys(a.origin for a in earlier[-MOST_FAULTS:]))
                notes.append(last.fault(f"repeated; this replaces the value from {places}"))
    return notes


def _ignored_note(ignored: Sequence[Assignment]) -> list[str]:
    if not ignored:
        return []
    names = ", ".join(excerpt(a.name) + flash.remark(a.name.lower()) for a in ignored)
    return [f"These parameters have no meaning in this run and are ignored: {names}"]
