"""The budget of a run: what boundaries, floors and units have added, and what was counted."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..api.cells import QUANTITIES
from ..api.gas import Physics
from ..errors import InputError
from ..kernels import DENS, ENER, MOM
from ..mesh.geometry.domain import Domain, Floats
from ..mesh.parallel.ranks import Ranks

MASS, ANGULAR_MOMENTUM, ENERGY = range(3)
COUNTS = ("repeated_steps", "fallback_cells", "floored_cells", "bounded_cells")


def quantity_rows(domain: Domain) -> dict[int, int]:
    """The row of the conserved variables that holds each quantity."""
    return {MASS: DENS, ANGULAR_MOMENTUM: MOM + domain.azimuth, ENERGY: ENER}


class Total(NamedTuple):
    """The sum over the mesh of one row of the units' densities."""

    column: str  # of the history
    row: int
    energy: float  # that each unit of it holds


def density_totals(physics: Physics) -> list[Total]:
    """Those that fluxes conserve. On a curved mesh, a vector's is its moment about the z axis."""
    found, domain = [], physics.domain
    for number, row in physics.variables.own_rows.items():
        share = physics.densities[row.owner].energy
        if row.component < 0:
            found.append(Total(f"{row.name}_total", number, 0.0 if callable(share) else share))
        elif not domain.curved:
            found.append(Total(f"{row.owner}_momentum_{'xyz'[row.component]}", number, 0.0))
        elif row.component == domain.azimuth:
            found.append(Total(f"{row.owner}_angular_momentum", number, 0.0))
    return found


class Budget:
    """Amounts are kept by block during a step, then summed exactly, so ranks do not matter."""

    def __init__(self, accounts: dict[str, list[int]], own: Sequence[Total] = ()) -> None:
        """`accounts` gives the quantities that each holds: numbers in QUANTITIES, then in `own`."""
        self.own, names = own, [*QUANTITIES, *(total.column for total in own)]
        keys = [(name, quantity) for name, held in accounts.items() for quantity in held]
        self._accounts = set(accounts)
        self._lines = {key: line for line, key in enumerate(keys)}
        self._lines |= {(name, -1): len(keys) + n for n, name in enumerate(COUNTS)}
        self.columns = [f"{name}_{names[quantity]}" for name, quantity in keys] + [*COUNTS]
        self.totals = [0.0] * len(self.columns)
        self._nothing = dict.fromkeys(self.columns, 0.0)
        self.last_step = self._nothing.copy()  # what it added to the totals
        self._sums = np.zeros((0, 0))
        self._sum_lines: dict[int, int] = {}
        self.open()

    def extend(self, columns: Mapping[int, str]) -> None:
        """Before the run starts, add a column for each of some rows of the `running_sums`."""
        for row, name in columns.items():
            if name not in self.columns:
                self._sum_lines[row] = len(self.columns)
                self.columns.append(name)
                self.totals.append(0.0)
                self._nothing[name] = self.last_step[name] = 0.0

    def running_sums(self, rows: int, blocks: int) -> Floats:
        """An array for kernels to add to, on a new mesh. It is cleared when a step opens."""
        self._sums = np.zeros((rows, blocks))
        return self._sums

    def open(self) -> None:
        """Start on a step, or start on it again."""
        if self._sum_lines:
            self._sums.fill(0.0)
        self._entries: list[tuple[int, Floats]] = []
        self._shares: list[tuple[int, Floats, float]] = []  # amounts that have yet to be scaled

    def add(self, account: str, quantity: int, amounts: Floats) -> None:
        """Add an amount from each of some blocks. Quantities not held are dropped.

        The amounts are read when the step closes, so a chained kernel may still have to write them.
        """
        if (line := self._lines.get((account, quantity))) is not None:
            self._entries.append((line, amounts))
        elif account not in self._accounts:
            raise InputError(f"no account {account!r}; name it in the unit's `accounts`")

    def undoing(self) -> Callable[[], None]:
        """A function that takes back whatever is added from now on."""
        entries, shares = len(self._entries), len(self._shares)

        def undo() -> None:
            del self._entries[entries:], self._shares[shares:]

        return undo

    def has(self, account: str) -> bool:
        return account in self._accounts

    def add_densities(self, account: str, amounts: Floats) -> None:
        """Add to the totals of the units' densities, from amounts shaped (block, row)."""
        for quantity, total in enumerate(self.own, len(QUANTITIES)):
            self.add(account, quantity, amounts[:, total.row])
            if total.energy and (line := self._lines.get((account, ENERGY))) is not None:
                self._shares.append((line, amounts[:, total.row], total.energy))

    def count(self, name: str, numbers: Floats) -> None:
        self.add(name, -1, numbers)

    def close(self, ranks: Ranks, repeats: int = 0) -> dict[str, float]:
        """Take what is open into the totals, and return it by column."""
        pending: dict[int, list[float]] = {}
        for line, amounts in self._entries:
            pending.setdefault(line, []).extend(amounts.tolist())
        for line, amounts, factor in self._shares:
            pending.setdefault(line, []).extend((factor * amounts).tolist())
        if self._sum_lines and any(self._sums.ravel().data):
            sums = self._sums.tolist()
            pending |= {line: sums[row] for row, line in self._sum_lines.items() if any(sums[row])}
        lines = [*pending] if ranks.size == 1 else range(len(self.columns))
        added = self._nothing.copy()
        for line, amount in zip(
            lines, ranks.total([pending.get(n, []) for n in lines]), strict=True
        ):
            self.totals[line] += amount
            added[self.columns[line]] = amount
        self._entries, self._shares = [], []
        self.totals[self._lines["repeated_steps", -1]] += repeats
        return added

    def load(self, totals: Mapping[str, float], last_step: Mapping[str, float]) -> None:
        """Take back what `report` and `last_step` gave. A column that is new starts from 0."""
        self.totals = [float(totals.get(name, 0)) for name in self.columns]
        self.last_step = {name: float(last_step.get(name, 0)) for name in self.columns}

    def report(self) -> dict[str, float]:
        found = dict(zip(self.columns, self.totals, strict=True))
        return found | {name: int(found[name]) for name in COUNTS}
