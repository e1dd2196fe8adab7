"""Keeps Python's collector of reference cycles from slowing the start of a run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS = 200_000  # that are made between collections; Python's own number is 700


@contextmanager
def seldom_collected() -> Iterator[None]:
    """For importing and compiling, which make millions of small objects and no large arrays."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
