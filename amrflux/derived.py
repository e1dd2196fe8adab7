"""Values that are worked out from something else, and kept for as long as that stays the same."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")
_NEVER = object()


class Derived(Generic[T]):
    """Gives `make()`, and calls it again only when `version()` has changed."""

    def __init__(self, version: Callable[[], object], make: Callable[[], T]) -> None:
        self._version, self._make, self._made_for = version, make, _NEVER

    def __call__(self) -> T:
        if self._made_for != self._version():
            self.set(self._make())
        return self._value

    def set(self, value: T) -> None:
        """Take a value that has already been worked out for the present version."""
        self._value, self._made_for = value, self._version()
