"""Advice on the usual slips in a command line, where the parser would only refuse them."""

import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path

from ..arguments import user_path
from ..errors import InputError


def check_words(command: str, words: Sequence[str], options: Mapping[str, bool]) -> None:
    """Look over a command that takes name=value. `options` says which of its own take a value."""
    plain: list[str] = []
    rest = iter(words)
    for word in rest:
        name = word.partition("=")[0]
        if word == "--":
            plain += rest
        elif word in ("-h", "--help"):
            return
        elif options.get(word):
            next(rest, None)
        elif not word.startswith("-"):
            plain.append(word)
        elif name not in options:
            _check_option(command, name, options)
    for place, word in enumerate(plain):
        if word.endswith(".par") and "=" not in word and not os.path.isdir(word):
            raise InputError(f"{word} looks like a parameter file; {_use_of_files(command)}")
        if place and word.startswith("="):
            raise InputError("on the command line, write name=value with no spaces round the =")


def _use_of_files(command: str) -> str:
    if command == "restart":
        return "a restart takes its parameters from the checkpoint, and changes as name=value"
    return f"give it as: amrflux {command} SETUP --par FILE"


def _check_option(command: str, name: str, options: Mapping[str, bool]) -> None:
    bare = name.lstrip("-")
    if bare in ("par", "par_file"):  # the second is FLASH's
        raise InputError(f"there is no option {name}; {_use_of_files(command)}")
    is_misspelt = get_close_matches(name, options, cutoff=0.8)
    if name.startswith("--") and bare.isidentifier() and not is_misspelt:
        known = ", ".join(option for option in options if option.startswith("--"))
        raise InputError(
            f"there is no option {name}; if that is a parameter, write {bare}=VALUE. "
            f"The options are {known}"
        )


def check_not_a_setup(source: str | Path) -> None:
    """Refuse a setup where one of its runs is needed, and name the usual one if it is there."""
    path = user_path(source)
    usual = Path("runs", path.name)
    if not path.name or not _holds_output(usual) or _holds_output(path):
        return
    if not os.path.exists(path) or os.path.isfile(path / "problem.py"):
        raise InputError(f"{source} is not a run's directory; did you mean {usual}?")


def _holds_output(path: Path) -> bool:
    return os.path.isfile(path / "resolved.par") or (
        os.path.isdir(path) and any(path.glob("*hdf5_*"))
    )
