"""What all figures share."""

import math
from typing import Any

from matplotlib.figure import Figure

from ..parameters.messages import printable

DPI = 130


def plain(text: object) -> str:
    """A label that matplotlib shows as it is, not as mathematics."""
    return printable(str(text)).replace("$", r"\$")


def panels(
    count: int, title: str, columns: int = 3, size: tuple[float, float] = (4.2, 3.2)
) -> tuple[Figure, list[Any]]:
    """A figure with `count` panels of a size in inches, in even rows of at most `columns`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    inches = (max(size[0] * columns, 5.5), size[1] * rows + 0.4)
    figure = Figure(figsize=inches, dpi=DPI, layout="constrained")
    figure.suptitle(plain(title))
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
