"""The base of whatever declares parameters."""

from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from .declaration import Parameter
from .series import Numbered, stem_and_number
from .values import Values

_LISTED = 4  # so many exist in every run; the others exist once they are set


class Configurable:
    """Something that declares parameters, and has their values as attributes."""

    def __init__(self, values: Values) -> None:
        self.parameters = values
        for name in self.declared():
            setattr(self, name, values[name])

    @classmethod
    def declared(cls) -> dict[str, Parameter[Any]]:
        """The parameters by name, in order of declaration, inherited ones first."""
        found: dict[str, Parameter[Any]] = {}
        for base in reversed(cls.__mro__):
            for name, attribute in vars(base).items():
                if isinstance(attribute, Parameter):
                    if name in ("parameters", "declared"):
                        raise InputError(f"{base.__name__}: a parameter cannot be named {name}")
                    found[name] = attribute
                elif name in found:
                    raise InputError(
                        f"{base.__name__}.{name} hides an inherited parameter. To change its "
                        f"value, set {name} in a parameter file or declare it as a new Parameter"
                    )
        return found


def heading(owner: type[Configurable]) -> str:
    """What an owner of parameters is called in files, tables and messages."""
    title = getattr(owner, "title", None)
    return title if isinstance(title, str) and title else owner.__name__


def declare_series(owner: type[Configurable], **series: Numbered[Any]) -> None:
    """Give an owner some numbered parameters. Setting one for some N brings in all for that N."""
    for number in range(1, _LISTED + 1):
        for stem, parameter in series.items():
            parameter.series = series
            setattr(owner, f"{stem}_{number}", parameter)


def declares(owners: Iterable[type[Configurable]], name: str) -> bool:
    """Whether a name, in any case, is that of a parameter of one of the owners."""
    known = {key.lower(): value for owner in owners for key, value in owner.declared().items()}
    return name.lower() in known or isinstance(known.get(f"{stem_and_number(name)[0]}_1"), Numbered)
