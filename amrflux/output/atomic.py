"""Files that appear whole or not at all."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import RunError

DRAFT = ".amrflux-draft"  # where a file is while it is written


class WriteError(RunError):
    def __init__(self, path: Path, error: OSError) -> None:
        super().__init__(
            f"cannot write {path}: {error.strerror or error}. The earlier files are whole, and "
            "`amrflux restart` goes on from the last checkpoint"
        )


class _Sink(io.FileIO):
    """Keeps its first error for later, since HDF5 cannot close a file after a failed write."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        size = len(left)
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextmanager
def whole_file(path: Path) -> Iterator[io.FileIO]:
    """A binary file that takes the name `path` only when all of it is on the disk."""
    draft = path.with_name(DRAFT)
    try:
        try:
            sink = _Sink(draft, "w+")
        except OSError as error:
            raise WriteError(path, error) from None
        with sink:
            try:
                yield sink
            finally:
                if sink.error:
                    raise WriteError(path, sink.error) from None
            try:
                os.fsync(sink.fileno())
                os.replace(draft, path)
            except OSError as error:
                raise WriteError(path, error) from None
        with suppress(OSError):  # not every system can sync a directory
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode(errors="backslashreplace"))
