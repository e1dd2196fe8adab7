"""The parameter reference, generated from the declarations."""

import re
from collections.abc import Sequence
from typing import Any

from .configurable import Configurable, heading
from .declaration import Parameter
from .literals import spell
from .series import Numbered, stem_and_number

_TYPE_NAMES = {bool: "logical", int: "integer", float: "real", str: "string"}
# An underscore between two letters or digits is not markup.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])")


def reference_table(owners: Sequence[type[Configurable]]) -> str:
    """Markdown: a heading and a table for each owner that declares parameters."""
    sections = []
    for owner in owners:
        listed = {
            f"{stem_and_number(name)[0]}_N" if isinstance(parameter, Numbered) else name: parameter
            for name, parameter in owner.declared().items()
        }
        if rows := [_row(name, parameter) for name, parameter in listed.items()]:
            head = ["| Name | Type | Default | Allowed | Meaning |", "|---|---|---|---|---|"]
            sections.append("\n".join([f"## {_text(heading(owner))}", "", *head, *rows, ""]))
    return "\n".join(sections)


def _row(name: str, parameter: Parameter[Any]) -> str:
    allowed = parameter.allowed()
    if parameter.aliases:
        aliases = (f"{spell(alias)} for {spell(to)}" for alias, to in parameter.aliases.items())
        allowed = f"{allowed or 'any'}; also {', '.join(aliases)}"
    cells = [
        _code(name),
        _TYPE_NAMES[parameter.type],
        _code(spell(parameter.default)),
        _text(allowed),
        _text(parameter.help + (" (cannot change on restart)" if parameter.fixed else "")),
    ]
    return f"| {' | '.join(cells)} |"


def _text(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))


def _code(text: str) -> str:
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return fence + text.replace("|", r"\|") + fence
