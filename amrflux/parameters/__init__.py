"""Declared run-time parameters, and the files in FLASH's `name = value` form that set them."""

from amrflux.parameters.declaration import HUGE, Configurable, Parameter
from amrflux.parameters.reader import (
    Assignment,
    from_arguments,
    from_mapping,
    parse_text,
    read_file,
)
from amrflux.parameters.reference import reference_table
from amrflux.parameters.resolution import peek, resolve
from amrflux.parameters.values import Values

__all__ = [
    "HUGE",
    "Assignment",
    "Configurable",
    "Parameter",
    "Values",
    "from_arguments",
    "from_mapping",
    "parse_text",
    "peek",
    "read_file",
    "reference_table",
    "resolve",
]
