"""Prints the parameter reference: `python -m amrflux.reference > docs/parameters.md`."""

import sys
from collections.abc import Iterator

from .catalogue import builtin_setups, builtin_units
from .loading.configuration import FRAMEWORK
from .loading.loader import find_setup, find_unit
from .parameters import Configurable, reference_table

_START = """\
# Parameters

Generated from the declarations by `python -m amrflux.reference > docs/parameters.md`.

These are the declared defaults. A setup's `default.par` changes some, and `amrflux params SETUP`
shows the result. Names ignore case, and angles are degrees; see
[parameter files](parameter-files.md). In a name that ends in `_N`, N is any number from 1 up.
"""


def _sections(title: str, owners: dict[str, type[Configurable]]) -> Iterator[str]:
    """Under the names by which users choose them."""
    yield f"## {title}\n"
    for name, owner in owners.items():
        if table := reference_table([owner]).partition("\n")[2]:
            yield f"### `{name}`\n{table}"


def reference_page() -> str:
    units = {name: find_unit(name, None).kind for name in builtin_units()}
    setups = {name: find_setup(folder).kind for name, folder in builtin_setups().items()}
    parts = [*_sections("Units", dict(units)), *_sections("Setups", dict(setups))]
    return "\n".join([_START, reference_table(FRAMEWORK), *parts])


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_page().encode())
