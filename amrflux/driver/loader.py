"""Finds setups and units, built-in or not, and imports them from their directories."""

import difflib
import hashlib
import importlib.machinery
import importlib.util
import inspect
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Generic, TypeVar

from ..catalogue import ENTRY_POINTS, builtin_setups, builtin_units
from ..errors import InputError
from ..hooks.unit import Setup, Unit
from ..kernels._cache import adopt_caches

U = TypeVar("U", bound=Unit)

# Modules by their main file, with a hash of their directory's source, to import each once.
_imported: dict[Path, tuple[bytes, ModuleType]] = {}


@dataclass(frozen=True)
class Found(Generic[U]):
    """A class, its name in the run, its directory, and a name or path that finds it again."""

    kind: type[U]
    name: str
    directory: Path
    address: str


class _SourceOnly(importlib.machinery.SourceFileLoader):
    """Ignores .pyc files, which miss an edit that keeps the size within the same second."""

    def get_code(self, fullname: str) -> object:  # type: ignore[override]
        return self.source_to_code(self.get_data(self.path), self.path)


@contextmanager
def _importing_from(directory: Path) -> Iterator[None]:
    """Let code import the modules beside it by their plain names, then forget those names.

    Two setups can then each have a `helpers.py`.
    """
    before, entry = set(sys.modules), str(directory)
    sys.path.insert(0, entry)
    sys.path_importer_cache[entry] = importlib.machinery.FileFinder(entry, (_SourceOnly, [".py"]))
    try:
        yield
    finally:
        sys.path.remove(entry)
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__file__", None)
            top = directory / name.partition(".")[0]
            is_plain = bool(file) and (Path(str(file)).is_relative_to(top) or file == f"{top}.py")
            if is_plain or name.startswith("_amrflux_"):
                adopt_caches(sys.modules[name])
            if is_plain:
                del sys.modules[name]


def _import_file(file: Path, name: str) -> ModuleType:
    directory = file.parent
    sources = sorted([*directory.glob("*.py"), *directory.glob("*/*.py")])
    digest = hashlib.sha256(
        b"".join(path.read_bytes() for path in sources if path.is_file())
    ).digest()
    package = "_amrflux_" + re.sub(r"\W", "_", name)
    known = _imported.get(file)
    if known and known[0] == digest and sys.modules.get(package) is known[1]:
        return known[1]
    for stale in [n for n in sys.modules if n.partition(".")[0] == package]:
        del sys.modules[stale]
    spec = importlib.util.spec_from_file_location(
        package,
        file,
        loader=_SourceOnly(package, str(file)),
        submodule_search_locations=[str(directory)],
    )
    assert spec and spec.loader
    with _importing_from(directory):
        module = sys.modules[package] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    _imported[file] = digest, module
    return module


def _only_class(module: ModuleType, base: type[U], place: object) -> type[U]:
    """The one class of a kind that a module offers, leaving out those that it inherits from."""
    classes = {
        value
        for value in vars(module).values()
        if inspect.isclass(value)
        and issubclass(value, base)
        and issubclass(value, Setup) == (base is Setup)
        and not value.__module__.startswith("amrflux.")
    }
    classes -= {parent for kind in classes for parent in kind.__mro__[1:]}
    if len(classes) != 1:
        names = ", ".join(sorted(kind.__name__ for kind in classes)) or "none"
        raise InputError(
            f"{place} must define one subclass of amrflux.{base.__name__}; it has {names}"
        )
    return classes.pop()


def _from_class(kind: type[U], name: str | None = None) -> Found[U]:
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    name = name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", kind.__name__).lower()
    return Found(kind, name, Path(file).parent if file else Path.cwd(), name)


def _suggestion(name: str, known: list[str]) -> str:
    guess = difflib.get_close_matches(name, known, 1)
    return f"did you mean {guess[0]}?" if guess else f"there are {', '.join(sorted(known))}"


def find_setup(setup: str | Path | type[Setup]) -> Found[Setup]:
    """A setup by its class, its directory or its built-in name; a directory comes first."""
    if isinstance(setup, type):
        return _from_class(setup)
    path = Path(setup).expanduser()
    directory = path.parent if path.name == "problem.py" else path
    builtin = builtin_setups()
    if (directory / "problem.py").is_file():
        directory = directory.resolve()
        address = str(directory)
    elif str(setup) in builtin:
        directory, address = builtin[str(setup)], str(setup)
    elif path.is_dir():
        raise InputError(f"{path} is not a setup: it has no problem.py")
    else:
        raise InputError(f"no setup or directory {setup}; {_suggestion(str(setup), list(builtin))}")
    file = directory / "problem.py"
    kind = _only_class(_import_file(file, f"setup_{directory.name}"), Setup, file)
    return Found(kind, directory.name, directory, address)


def _unit_file(path: Path) -> Path | None:
    options = (path / "unit.py", path / "__init__.py", Path(f"{path}.py"), path)
    return next((file for file in options if file.suffix == ".py" and file.is_file()), None)


def _unit_at(file: Path, address: str | None) -> Found[Unit]:
    file = file.resolve()
    is_folder = file.name in ("unit.py", "__init__.py")
    name = file.parent.name if is_folder else file.stem
    kind = _only_class(_import_file(file, f"unit_{name}"), Unit, file)
    return Found(kind, name, file.parent, address or str(file.parent if is_folder else file))


def installed_units() -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group=ENTRY_POINTS)}


def find_unit(unit: str | type[Unit], beside: Path | None) -> Found[Unit]:
    """A unit by class, by path, or by name: beside the setup, built in, installed, or here."""
    if isinstance(unit, type):
        return _from_class(unit)
    path, builtin = Path(unit).expanduser(), builtin_units()
    for folder in (beside, beside / "units") if beside else ():
        if file := _unit_file(folder / path):
            return _unit_at(file, unit)
    if unit in builtin:
        return _unit_at(builtin[unit] / "unit.py", unit)
    installed = installed_units()
    if unit in installed:
        loaded = installed[unit].load()
        kind = (
            loaded if inspect.isclass(loaded) else _only_class(loaded, Unit, installed[unit].value)
        )
        if not issubclass(kind, Unit):
            raise InputError(f"the entry point {installed[unit].value} is not an amrflux.Unit")
        for name, module in list(sys.modules.items()):
            if module and name.partition(".")[0] == kind.__module__.partition(".")[0]:
                adopt_caches(module)
        return _from_class(kind, unit)
    if file := _unit_file(path):
        return _unit_at(file, None)
    hint = _suggestion(unit, [*builtin, *installed])
    raise InputError(
        f"no unit {unit} beside the setup, built in, installed or at that path; {hint}"
    )
