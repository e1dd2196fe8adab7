"""A run's directory: the names in it, and the record of which files a run wrote."""

import errno
import itertools
import json
import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from .atomic import WriteError, write_text

if sys.platform != "win32":
    import fcntl

CHECKPOINT, PLOT, DUMP = "chk", "plt_cnt", "dump"
HISTORY, RESOLVED, SUMMARY, LOG = "history.csv", "resolved.par", "summary.json", "run.log"
RECORD = ".amrflux-files"  # a line of JSON for the setup, then one for each file
_NUMBERED = re.compile(rf"(.*)hdf5_({CHECKPOINT}|{PLOT}|{DUMP})_([0-9]{{4,}})")


def file_name(basenm: str, kind: str, number: int) -> str:
    return f"{basenm}hdf5_{kind}_{number:04d}"


def numbered(directory: Path, kind: str, basenm: str | None = None) -> list[tuple[int, Path]]:
    """The files of a kind with their numbers, in order."""
    try:
        names = os.listdir(directory) if directory.is_dir() else []
    except OSError as error:
        raise InputError(f"cannot read {directory}: {error.strerror}") from None
    matches = filter(None, map(_NUMBERED.fullmatch, names))
    return sorted(
        (int(m[3]), directory / m[0]) for m in matches if m[2] == kind and basenm in (None, m[1])
    )


def read_record(directory: Path) -> tuple[str | None, list[str]]:
    """The setup that was run in a directory, and the files that it wrote."""
    entries = []
    with suppress(OSError):
        for line in (directory / RECORD).read_bytes().splitlines():
            with suppress(ValueError):
                entries.append(json.loads(line))
    setups = [entry.get("setup") for entry in entries if isinstance(entry, dict)]
    files = [entry for entry in entries if isinstance(entry, str) and Path(entry).name == entry]
    return next(reversed(setups), None), files


def run_files(directory: Path, basenm: str | None = None) -> list[Path]:
    """What is in a directory under the names that a run uses."""
    plain = [directory / name for name in (HISTORY, RESOLVED, SUMMARY, LOG)]
    series = (numbered(directory, kind, basenm) for kind in (CHECKPOINT, PLOT, DUMP))
    return [*filter(os.path.lexists, plain), *(path for files in series for _, path in files)]


def unused_directory(first: Path) -> Path:
    """`first`, or else the first of first_2, first_3, ... that holds no run."""
    options = itertools.chain([first], (Path(f"{first}_{n}") for n in itertools.count(2)))
    return next(path for path in options if not path.is_file() and not run_files(path))


def check_vacant(directory: Path, basenm: str, overwrite: bool) -> None:
    """Refuse a directory in which a new run would replace something unasked."""
    try:
        nearest = next(p for p in (directory, *directory.absolute().parents) if os.path.lexists(p))
        if not nearest.is_dir():
            raise InputError(f"cannot write in {directory}: {nearest} is not a directory")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot write in {nearest}: no permission; choose another with -o")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot write in {directory}: {error}") from None
    ours = set(read_record(directory)[1])
    if not overwrite and any(path.name in ours for path in run_files(directory)):
        raise InputError(
            f"{directory} already holds a run. Choose another directory with -o, replace it with "
            "--overwrite (in Python, overwrite=True), or go on with `amrflux restart`"
        )
    if foreign := [path for path in run_files(directory, basenm) if path.name not in ours]:
        raise InputError(
            f"{foreign[0]} already exists, and there is no record that a run here wrote it. "
            "Move it away, or choose another directory with -o"
        )


class RunDirectory:
    """A directory that one run is writing in. No other can until it is closed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._record = (path / RECORD).open("ab", buffering=0)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise WriteError(path, error) from None
            raise InputError(f"cannot write in {path}: {error.strerror}") from None
        try:
            if sys.platform != "win32":
                fcntl.flock(self._record, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._record.close()
            raise InputError(f"another run is still writing in {path}") from None
        except OSError:
            pass  # some clusters' file systems have no locks
        self._written = set(read_record(path)[1])

    def close(self) -> None:
        self._record.close()

    def note_setup(self, address: str) -> None:
        self._note({"setup": address})

    def _note(self, entry: object) -> None:
        try:
            self._record.write(f"\n{json.dumps(entry)}".encode())
        except OSError as error:
            raise WriteError(self.path / RECORD, error) from None

    def claim(self, name: str) -> Path:
        """The path for a file that the run is about to write."""
        if name not in self._written:
            self._note(name)
            self._written.add(name)
        return self.path / name

    def is_free(self, name: str) -> bool:
        return name in self._written or not os.path.lexists(self.path / name)

    def write(self, name: str, text: str) -> None:
        write_text(self.claim(name), text)

    def remove(self, names: Iterable[str]) -> None:
        """Delete those of these files that a run wrote."""
        for path in (self.path / name for name in self._written & set(names)):
            try:
                if not path.is_dir():
                    path.unlink(missing_ok=True)
            except OSError as error:
                raise WriteError(path, error) from None

    def clear(self) -> None:
        self.remove(self._written)
        self._record.truncate(0)
        self._written.clear()

    def set_aside(self, files: Iterable[Path], copies: Iterable[Path] = ()) -> Path:
        """Move files, and copy others, into a new folder within this one."""
        folders = (self.path / f"superseded_{n}" for n in itertools.count(1))
        folder = next(path for path in folders if not os.path.lexists(path))
        try:
            folder.mkdir()
            for file in copies:
                (folder / file.name).write_bytes(file.read_bytes())
            for file in files:
                file.rename(folder / file.name)
        except OSError as error:
            raise WriteError(folder, error) from None
        return folder
