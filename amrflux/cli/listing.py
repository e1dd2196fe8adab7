"""`amrflux list`."""

import ast
from pathlib import Path

from ..catalogue import ENTRY_POINTS, builtin_setups, builtin_units
from ..failures import show


def _purpose(file: Path) -> str:
    """The first line that a file says about itself, read without importing it."""
    text = ast.get_docstring(ast.parse(file.read_bytes())) or ""
    return text.partition("\n")[0]


def command() -> None:
    """List the built-in setups, with their parameter files, and the units."""
    from importlib import metadata

    setups, units = builtin_setups(), builtin_units()
    installed = {point.name: point.value for point in metadata.entry_points(group=ENTRY_POINTS)}
    width = max(map(len, [*setups, *units, *installed]), default=0)
    show("Setups")
    for name, folder in setups.items():
        show(f"  {name:{width}}  {_purpose(folder / 'problem.py')}")
        if others := sorted(file.stem for file in folder.glob("*.par") if file.stem != "default"):
            show(f"  {'':{width}}    --par {', '.join(others)}")
    show("\nUnits")
    for name, folder in units.items():
        show(f"  {name:{width}}  {_purpose(folder / 'unit.py')}")
    for name, source in sorted(installed.items()):
        show(f"  {name:{width}}  installed: {source}")
