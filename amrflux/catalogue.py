"""Where the built-in units and setups are. Importing this costs nothing."""

from pathlib import Path

ENTRY_POINTS = "amrflux.units"  # the group in which installed packages name their units


def _folders(kind: str, main_file: str) -> dict[str, Path]:
    package = Path(__file__).resolve().parent
    installed = package / "_builtin" / kind
    root = installed if installed.is_dir() else package.parent / kind  # a source checkout
    return {file.parent.name: file.parent for file in sorted(root.glob(f"*/{main_file}"))}


def builtin_units() -> dict[str, Path]:
    return _folders("units", "unit.py")


def builtin_setups() -> dict[str, Path]:
    return _folders("setups", "problem.py")
