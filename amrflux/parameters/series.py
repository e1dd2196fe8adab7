"""Parameters of which a run may have any number: name_1, name_2, and so on."""

import re
from collections.abc import Mapping
from typing import Any

from .declaration import Parameter, T


class Numbered(Parameter[T]):
    """The declaration of name_N for every N. `series` has those that share their numbers."""

    series: Mapping[str, "Numbered[Any]"]


def stem_and_number(name: str) -> tuple[str, int]:
    """The stem, in lower case, and the number of a name; or "" and 0 if it has no number."""
    found = re.fullmatch(r"(.+)_([1-9][0-9]{0,17})", name.lower())
    return (found[1], int(found[2])) if found else ("", 0)
