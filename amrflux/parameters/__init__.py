"""Declared run-time parameters, and the files in FLASH's `name = value` form that set them."""

from .configurable import Configurable, declare_series, declares
from .declaration import HUGE, Parameter
from .reader import (
    Assignment,
    from_arguments,
    from_mapping,
    parse_text,
    read_file,
)
from .reference import reference_table
from .resolution import peek, resolve
from .series import Numbered
from .values import Values

__all__ = [
    "HUGE",
    "Assignment",
    "Configurable",
    "Numbered",
    "Parameter",
    "Values",
    "declare_series",
    "declares",
    "from_arguments",
    "from_mapping",
    "parse_text",
    "peek",
    "read_file",
    "reference_table",
    "resolve",
]
