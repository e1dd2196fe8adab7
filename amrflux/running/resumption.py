"""Finds the checkpoint that a restart begins from, and checks what the restart changes."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from ..catalogue import builtin_setups
from ..driver.configuration import Configuration, Layer, configure
from ..driver.parameters import RefinementParameters
from ..errors import InputError
from ..hooks.unit import Setup, Unit
from ..output.directory import CHECKPOINT, DUMP, HISTORY, PLOT, RESOLVED, RunDirectory, numbered
from ..output.history import Row, read_rows
from ..output.reader import Stored
from ..parameters import Assignment, from_mapping
from ..parameters.literals import spell
from ..parameters.messages import refuse

if TYPE_CHECKING:
    from ..driver.engine import Engine

Warn = Callable[[str], None]
_VARIABLES = {
    "nvel": "the number of velocity components",
    "has_energy": "whether the equation of state (eos) has an energy equation",
    "scalars": "the units' scalars",
    "stored": "the units' fields",
}


def find_checkpoint(source: Path, warn: Warn) -> Path | None:
    """The file itself, or a directory's newest whole checkpoint, if it ever had one."""
    if not os.path.isdir(source):
        Stored(source).verify()
        return source
    faults = []
    for _, path in reversed(numbered(source, CHECKPOINT)):
        try:
            Stored(path).verify()
        except InputError as error:
            faults.append(str(error))
            continue
        for fault in faults:
            warn(f"Passing over a checkpoint: {fault}")
        return path
    refuse(faults)
    return None


def locate_setup(address: str, written_in: Path, directory: Path) -> str | Path:
    """The setup of an earlier run: where it was, or where it is if it moved with the run."""
    if address in (builtin := builtin_setups()):
        return builtin[address] if Path(address, "problem.py").exists() else address
    if not os.path.isabs(address):
        raise InputError(
            f"this run's setup was the Python class {address}; "
            "give it again with amrflux.restart(..., setup=TheClass)"
        )
    moved = directory.resolve() / os.path.relpath(address, written_in)
    for option in (moved, Path(address)):
        if (option / "problem.py").is_file():
            return option
    raise InputError(
        f"this run's setup is no longer in {address}; say where it is with --setup DIR"
    )


def reconfigure(
    file: Stored,
    setup: str | Path | type[Setup] | None,
    changes: Sequence[Layer],
    units: Iterable[type[Unit] | str],
    warn: Warn,
) -> Configuration:
    """The checkpoint's parameters with the changes. A change to `units` adds to the earlier one."""
    old, label = file.parameters, str(file.path)
    words = [a.value for layer in changes for a in layer if a.name.lower() == "units"][-1:]
    if words:
        joined = ", ".join(filter(None, [old["units"], str(words[0])]))
        changes = [*changes, [Assignment("units", joined, "restart")]]
    setup = setup or locate_setup(file.setup, file.written_in, file.path.parent)
    new = configure(setup, None, changes, units, earlier=from_mapping(old, label))
    values = new.values
    present = [unit.name for unit in new.units]
    if (missing := [name for name in file.units if name not in present]) and not words:
        raise InputError(
            f"the run had the unit {missing[0]}, and this restart does not; give it again "
            "(in Python, units=[TheClass])"
        )
    changed = [name for name in values if name in old and values[name] != old[name]]
    refuse(
        [
            str(values.error(name, f"cannot change on restart; it was {spell(old[name])}"))
            for name in changed
            if values.declaration(name).fixed
        ]
    )
    idle = [name for name in changed if name in RefinementParameters.declared() and name != "nrefs"]
    if idle and not values["nrefs"]:
        raise values.error(idle[0], "the mesh cannot change while nrefs = 0; set nrefs too")
    if gone := [name for name in old if name not in values]:
        warn(f"Note: nothing in this run has these parameters any more: {', '.join(gone)}")
    return new


def check_continuation(file: Stored, engine: "Engine") -> None:
    """Refuse an engine that cannot take the file's state, or that would end before it."""
    old, new, values = file.variables, engine.physics.variables, engine.values
    for name in (field.name for field in fields(old)):
        if getattr(old, name) != getattr(new, name):
            raise InputError(
                f"{_VARIABLES.get(name, name)} cannot change on restart: {file.path} has "
                f"{name} = {getattr(old, name)}, and these units and parameters give "
                f"{getattr(new, name)}"
            )
    for axis, letter in enumerate("xyz"):
        if file.domain.periodic[axis] != engine.domain.periodic[axis]:
            raise values.error(
                f"{letter}l_boundary_type", "cannot change to or from periodic on restart"
            )
    if file.domain != engine.domain:
        raise InputError(f"the domain cannot change on restart; it was {file.domain}")
    if values["tmax"] < file.time:
        raise values.error("tmax", f"is before the checkpoint's time, {file.time!r}")
    if 0 <= values["nend"] < file.step:
        raise values.error("nend", f"is before the checkpoint's step, {file.step}")


def history_until(file: Stored) -> list[Row]:
    """The rows beside a checkpoint that a run which had not stopped there would have."""
    rows, often = read_rows(file.path.parent / HISTORY), file.parameters["wr_integrals_freq"]
    kept = [row for row in rows if int(row["step"]) < file.step + (file.step % often == 0)]
    if kept and (float(kept[-1]["time"]) == file.time) != (int(kept[-1]["step"]) == file.step):
        return []  # another run's
    return kept


def later_files(file: Stored, basenm: str) -> list[Path]:
    """What is beside a checkpoint that going on from it would write again."""
    state, folder = file.state(), file.path.parent
    firsts = {CHECKPOINT: state["run/next_checkpoint"], PLOT: state["run/next_plot"]}
    return [
        path
        for prefix in dict.fromkeys([basenm, file.parameters["basenm"]])
        for kind, first in (firsts | {DUMP: file.step}).items()
        for number, path in numbered(folder, kind, prefix)
        if number >= first
    ]


def check_newest(file: Stored, later: Iterable[Path]) -> None:
    for _, path in numbered(file.path.parent, CHECKPOINT):
        if path in later:
            try:
                Stored(path).verify()
            except InputError:
                continue
            raise InputError(
                f"there are later outputs beside {file.path}, such as {path.name}. Go on in "
                "another directory with -o, or set them aside with --overwrite"
            )


def make_way(file: Stored, directory: RunDirectory, later: list[Path], warn: Warn) -> None:
    """Set aside the files, and the rows of history, that came after a checkpoint."""
    rows = read_rows(directory.path / HISTORY)
    loses_rows = any(int(row["step"]) > file.step for row in rows)
    if later or loses_rows or len(rows) > len(history_until(file)) + 1:
        copies = filter(Path.is_file, (directory.path / name for name in (HISTORY, RESOLVED)))
        folder = directory.set_aside(later, copies)
        warn(f"What was written after {file.path.name} is now in {file.path.parent / folder.name}")
