"""Batches of cells, as numpy arrays shaped (block, z, y, x)."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from numbers import Integral
from typing import Any, NoReturn, TypeVar

import numpy as np

from ..errors import InputError, NoSuchAttribute
from ..kernels import INV_SPAN, INV_WIDTH, PRES, VOLUME
from ..kernels._scratch import aligned
from ..mesh.geometry.domain import Floats, Ints
from ..mesh.geometry.layout import Layout
from ..mesh.mesh import Batch
from ..parameters import Configurable
from ..tracing.formulas import Memory
from ..tracing.lazy import is_lazy, tape
from ..tracing.positions import is_tracing, untraced, zeros
from ..tracing.stacks import WorkRows
from ..tracing.standins import BY_BLOCK, StandIn
from ..tracing.tracer import require_kernels, with_kernels
from .derivatives import Metric, VectorDerivatives
from .edits import Edits
from .gas import Gas, Physics, no_such_variable
from .points import block_coordinate
from .traced import GuardsWanted, TracedEdits, block_extremes, may_wait, run_hook

T = TypeVar("T")
QUANTITIES = ("mass", "angular_momentum", "energy", "momentum_x", "momentum_y", "momentum_z")
Tally = Callable[[str, int, Floats], None]  # account, quantity, amounts


class _NotPointwise(BaseException):
    """Ends a call of `Cells.pointwise`, past any handlers in the function that it was given."""


def _subscript_only(name: str) -> Any:
    """Stands in for `cells.dens` and the like, since to set one would silently change nothing."""

    def refuse(*arguments: object) -> NoReturn:
        raise NoSuchAttribute(f'write cells["{name}"], not cells.{name}')

    return property(refuse, refuse)


def _require_tracing() -> None:
    if not is_tracing():
        require_kernels()
        raise InputError("a unit with `compiled = True` can reach cells only through kernels")


def check_gradient(name: object, axis: object) -> None:
    if not (isinstance(name, str) and isinstance(axis, Integral) and axis in range(3)):
        raise InputError(
            'gradient takes the name of a variable, then the axis 0, 1 or 2: gradient("dens", 0). '
            "For any other quantity, name it in derived_fields"
        )


def _author(compute: Any) -> tuple[Any, ...]:
    """Where a function is written, and the unit whose method holds it, if any."""
    while isinstance(compute, partial):
        compute = compute.func
    code, owner = getattr(compute, "__code__", None), getattr(compute, "__self__", None)
    if code is None:
        return (type(compute),)
    if owner is None and "self" in code.co_freevars:
        owner = compute.__closure__[code.co_freevars.index("self")].cell_contents
    return code.co_filename, code.co_firstlineno, isinstance(owner, Configurable) and id(owner)


class Sample:
    """The primitive variables of a batch in a work array, valid `reach` cells into the guards."""

    surround: "Callable[[], Sample] | None" = None  # gives the same batch, with guards
    edits: Edits | TracedEdits | None = None  # of an `after_step` that is running
    pointwise = False  # a function is being tried without neighbours

    def __init__(
        self, physics: Physics, batch: Batch, layout: Layout, work: Floats, reach: int
    ) -> None:
        self.physics, self.batch, self.layout, self.reach = physics, batch, layout, reach
        self.work = work[: batch.count]
        self.chained = False  # kernels run later, so the work array cannot be read
        self.record = batch.record(layout, physics.variables, work)
        self.rows = physics.variables.primitive_rows | {"pres": PRES, "sound": work.shape[1] - 1}
        self.tally: Tally | None = None
        self.start: Sample | None = None  # of the step, if this is its half-step state
        self._cells: dict[Hashable, Cells] = {}
        self.renew(0.0)

    def renew(
        self, time: float, weight: float = 0.0, load: Callable[[], None] | None = None
    ) -> None:
        """Note that the work array has new contents, or will have once `load` is called."""
        self.time, self.weight, self._load = time, weight, load
        self.has_pressure = self.writable = False

    def expire(self) -> None:
        """Note that the work array has gone to another batch."""

        def refuse() -> None:
            self._load = refuse
            raise InputError("these cells have given way to the next batch; copy what you keep")

        self._load = refuse

    def ready(self, pressure: bool = False) -> None:
        if self._load:
            load, self._load = self._load, None
            with with_kernels():
                load()
        if pressure and not self.has_pressure:
            self.has_pressure = True
            if is_tracing():
                edits, self.edits = self.edits, None
                with with_kernels(self._eos_outputs):
                    self.fill_pressure()
                self.edits = edits
            elif self.edits:
                with self.edits.shown():
                    self.fill_pressure()
            else:
                self.fill_pressure()

    def fill_pressure(self) -> None:
        eos, cells = self.physics.eos, self.cells(self.reach)
        run_hook(eos, "fill", cells.count, partial(eos.fill, cells))

    @cached_property
    def _eos_outputs(self) -> list[Memory]:
        rows = self.cells(self.reach)._writable
        return [rows.memory(self.rows[name]) for name in ("pres", "sound")]

    def edit(self, hook: Callable[["Cells"], None]) -> None:
        """Let a hook change the primitives of a writable sample with numpy."""
        cells = self.cells(0)
        self.edits = (TracedEdits if self.chained else Edits)(cells._writable, self.rows)
        try:
            hook(cells)
            self.edits.close()
        finally:
            self.edits = None

    def with_guards(self) -> "Sample":
        """Where to find the cells that lie beyond this sample's reach."""
        if self.surround:
            return self.surround()
        if self.reach:
            raise InputError(
                "this hook has no more guard cells. add_acceleration can take no derivatives, and "
                "a flux must take those of its faces, not of the cells beside them"
            )
        if self.chained and not is_tracing():
            raise InputError("with `compiled = True`, this hook has no guard cells")
        raise GuardsWanted("derivatives need guard cells; ask for them with guards=True")

    def region(self, ranges: list[range], margin: int) -> "Cells":
        if (key := (*ranges, margin)) not in self._cells:
            self._cells[key] = Cells(self, ranges, margin)
        return self._cells[key]

    def cells(self, margin: int) -> "Cells":
        if margin not in self._cells:
            self._cells[margin] = Cells(self, self.layout.ranges(margin), margin)
        return self._cells[margin]


class Cells(Gas):
    """The cells of some blocks, with `margin` guard cells. `cells["dens"]` reads a variable.

    The arrays are views of a work area: they last until the hook returns.
    """

    dens, velx, vely, velz, eint, pres, temp = map(
        _subscript_only, ("dens", "velx", "vely", "velz", "eint", "pres", "temp")
    )

    def __init__(self, sample: Sample, ranges: list[range], margin: int = 0) -> None:
        batch = sample.batch
        super().__init__(
            batch.context.domain, lambda axis: block_coordinate(batch, axis, ranges[axis])
        )
        self._sample, self._ranges, self.margin = sample, ranges, margin
        self.count = batch.count
        self.shape = (batch.count, *map(len, ranges[::-1]))
        self._memo: dict[Hashable, Any] = {}
        spans = zip(ranges, sample.layout.size, strict=True)
        self._is_beyond = max(max(-r.start, r.stop - size) for r, size in spans) > sample.reach

    @property
    def time(self) -> float:
        return self._timed().time

    def _timed(self) -> Sample:
        if self._sample.physics.timeless:
            raise InputError(
                "a unit with `steady = True` can neither tally nor use the time or weight"
            )
        return self._sample

    def view(self, array: Floats) -> Floats:
        """These cells of an array that is laid out like the work area, as (block, row, z, y, x)."""
        layout = self._sample.layout
        region = (..., *layout.region(self._ranges))
        if self._sample.chained:
            _require_tracing()
            rows: Any = WorkRows(layout.grid(array)[region], self.count)
            return rows
        own = array[: self.count] if array.ndim > 2 else array  # work arrays have room for more
        return layout.grid(own)[region]

    @cached_property
    def _writable(self) -> Any:
        return self.view(self._sample.work)

    def _row(self, name: str, writable: bool = False) -> Floats:
        row = self._sample.rows[name]
        if not self._sample.chained:
            found: Any = (self._writable if writable else self._read_only)[:, row]
        else:
            _require_tracing()
            found = StandIn(self._writable.memory(row))
            found.is_fixed = not writable
        return found

    @cached_property
    def _read_only(self) -> Floats:
        view = self._writable.view()
        view.flags.writeable = False
        return view

    def __getitem__(self, name: str) -> Floats:
        sample = self._sample
        if self._is_beyond:
            return self._in(sample.with_guards())[name]
        if sample.edits:
            return self._lend(name, sample.edits)
        if name not in sample.rows:
            return sample.physics.derive(name, self)
        from_eos = name in ("pres", "sound")
        sample.ready(from_eos)
        return self._row(name, sample.writable and not from_eos)

    def _in(self, sample: Sample) -> "Cells":
        return sample.region(self._ranges, self.margin)

    def _lend(self, name: str, edits: Edits | TracedEdits) -> Floats:
        """A variable for an `after_step`, which no later assignment will change."""
        sample = self._sample
        if name in sample.rows and name not in ("pres", "sound"):
            return edits.read(name)
        if not edits.is_shown and edits.may_have_changed():
            sample.has_pressure = False
        if name in sample.rows:
            sample.ready(pressure=True)
            values = self._row(name)
            return values if edits.is_shown else edits.watched(name, values.copy())
        with edits.shown():
            values = sample.physics.derive(name, self)
        return values if edits.is_shown else edits.watched(name, values)

    def __setitem__(self, name: str, values: Any) -> None:
        """In `after_step`: set a primitive variable, or `pres` or `temp` at the present density."""
        sample, physics = self._sample, self._sample.physics
        if not sample.writable or self._is_beyond:
            raise InputError(
                f"cells[{name!r}] can be set only in the cells of after_step or a split source"
            )
        rows = physics.variables.primitive_rows
        if name in physics.variables.vectors and name not in physics.derived:
            raise InputError(f"{name} is a vector: set {name}x, {name}y and {name}z one at a time")
        if name in (*physics.derived, "sound") and name != "temp":
            raise InputError(f"{name} is only derived; set {', '.join(rows)}, pres or temp")
        if name not in rows:
            if not physics.variables.has_energy and name in ("eint", "pres", "temp"):
                raise InputError(f"after_step sets {name}, which this equation of state fixes")
            given, rest = {name: Edits.plain(values)}, {key: self[key] for key in rows}
            name = "eint" if name in ("pres", "temp") else "dens"
            values = physics.independent(self, self.time, given, "after_step", rest)[name]
            del rest  # or these views would count as held by the hook
        if np.ndim(values) > len(self.shape):
            raise InputError(
                f"cells[{name!r}] needs the shape {self.shape}, not {np.shape(values)}"
            )
        if sample.edits:
            sample.edits.assign(name, values)
        else:
            self[name][...] = values
        sample.has_pressure = False

    def eos_output(self, name: str) -> Floats:
        """For an equation of state's `fill`: where `pres` or `sound` is to be written."""
        return self._row(name, writable=True)

    def blocks(self, pressure: bool = False, loaded: bool = True) -> Any:
        """The record that kernels take. With `pressure`, its pressure and sound speed are set.

        A kernel that reads no primitives can do without their being `loaded`.
        """
        require_kernels()
        if (edits := self._sample.edits) and not edits.is_shown:
            edits.apply()
        if loaded:
            self._sample.ready(pressure)
        return self._sample.record

    def row(self, name: str) -> int:
        """Where a kernel finds a primitive variable, a scalar or one of the units' `fields`.

        A scalar has the same row among the fluxes and the sources.
        """
        if name not in self._sample.rows:
            raise no_such_variable(name, self._sample.rows, "among the rows of a block, ")
        return self._sample.rows[name]

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """The result of `compute()`, kept for these cells until the mesh changes.

        Keys are private to the function given as `compute` and its unit, so they cannot clash.
        """
        return self._kept((key, *_author(compute)), compute)

    def _kept(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._memo:
            with untraced():
                self._memo[key] = compute()
        return self._memo[key]

    def pattern(self, key: Hashable, compute: Callable[[], Sequence[Floats | float]]) -> Floats:
        """Functions of position as rows for a kernel's `pattern`, kept until the mesh changes."""
        key = (key, "pattern", *_author(compute))
        return self._kept(key, lambda: self._packed([np.asarray(v, float) for v in compute()]))

    def _packed(self, values: list[Floats]) -> Floats:
        """Values that vary no more than the geometry does take only a table's room."""
        shape = np.broadcast_shapes((1, 1, 1, 1), *(v.shape for v in values))
        layout, table = self._sample.layout, self._sample.batch.context.tables.layout
        if shape[1] == 1 and (shape[2] == 1 or table.is_plane):
            packed = aligned(shape[0], len(values), table.length + 1)
            target = table.grid(packed[..., :-1])[(..., *table.region(self._ranges))]
        else:
            packed = aligned(shape[0], len(values), layout.length)
            target = layout.grid(packed)[(..., *layout.region(self._ranges))]
        for row, value in enumerate(values):
            target[:, row] = value
        return packed

    def _table(self, row: int) -> Floats:
        return self._kept(("table", row), lambda: self._sample.batch.table(row, self._ranges))

    @property
    def volume(self) -> Floats:
        return self._table(VOLUME)

    def width(self, axis: int) -> Floats:
        """The cells' lengths along an axis."""
        return 1 / self._table(INV_WIDTH + axis)

    @cached_property
    def level(self) -> Ints:
        return self._sample.batch.level.reshape(-1, 1, 1, 1)

    def gradient(self, name: str, axis: int) -> Floats:
        """A variable's centred derivative with respect to length along an axis."""
        check_gradient(name, axis)
        if axis >= self.ndim:
            return zeros(self.shape)
        cells = self._with_neighbours()
        below, above = (cells._moved(axis, shift)[name] for shift in (-1, 1))
        return (above - below) * self._table(INV_SPAN + axis)

    def strain(self, name: str = "vel") -> Floats:
        """The tensor e = (∇v + ∇vᵀ) / 2 of a vector, shaped (3, 3, block, z, y, x)."""
        return self._derivatives(name).strain()

    def divergence(self, name: str = "vel") -> Floats:
        """∇·v, for the vector whose components are `name` + "x", "y" and "z"."""
        return self._derivatives(name).divergence()

    def curl(self, name: str = "vel") -> Floats:
        """∇×v along the mesh's axes, shaped (3, block, z, y, x)."""
        return self._derivatives(name).curl()

    def _derivatives(self, name: str, axis: int | None = None) -> VectorDerivatives:
        """Components that the run does not carry are zero."""
        physics = self._sample.physics
        known = {*self._sample.rows, *physics.derived}
        names = [name + c if name + c in known else None for c in "xyz"]
        if not any(names):
            raise no_such_variable(f"{name}x", known, f"for the vector {name!r}, ")
        return VectorDerivatives(self._with_neighbours(), self.shape, names, axis)

    @cached_property
    def _metric(self) -> Metric:
        return Metric(self._sample.batch, self._ranges)

    def _with_neighbours(self) -> "Cells":
        """These cells in a sample that has guards. In `after_step`, as they were before it."""
        sample = self._sample
        if sample.pointwise:
            raise _NotPointwise
        return self if sample.reach else self._in(sample.with_guards())

    def pointwise(self, function: Callable[["Cells"], T]) -> T | None:
        """`function(cells)`; or None, if it asks for a derivative or for guard cells."""
        sample = self._sample
        outer, sample.pointwise = sample.pointwise, True
        try:
            return function(self)
        except _NotPointwise:
            if outer:
                raise
            return None
        finally:
            sample.pointwise = outer

    def widened(self) -> "Cells":
        """These cells and one more layer of guards."""
        sample = self._with_neighbours()._sample
        if self.margin >= sample.reach:
            raise InputError("this hook has no more guard cells")
        return sample.cells(self.margin + 1)

    def _moved(self, axis: int, shift: int) -> "Cells":
        ranges = list(self._ranges)
        ranges[axis] = range(ranges[axis].start + shift, ranges[axis].stop + shift)
        return self._kept(("moved", axis, shift), lambda: Cells(self._sample, ranges, self.margin))

    def diffusion_limit(self, diffusivity: Floats | float, safety: float = 0.8) -> float:
        """The longest stable step for explicit diffusion: safety / (2 D Σ 1/Δx²)."""

        def stiffness() -> Floats:
            return np.asarray(sum(self._table(INV_WIDTH + a) ** 2 for a in range(self.ndim)))

        rate = 2 * np.max(diffusivity * self._kept("stiffness", stiffness))
        if is_lazy(rate):
            limit: Any = np.where(rate == 0, np.inf, safety / rate)
            return limit
        return safety / float(rate) if rate else np.inf

    @cached_property
    def interior(self) -> tuple[slice, ...]:
        """Indexes the cells that are not guards."""
        spans = zip(self._ranges[::-1], self._sample.layout.size[::-1], strict=True)
        return (slice(None), *(slice(-r.start, size - r.start) for r, size in spans))

    @property
    def weight(self) -> float:
        """The time for which what this hook adds will act on the gas; 0 in the predictor."""
        return self._timed().weight

    def block_integrals(self, density: Floats | float) -> Floats:
        """Σ density × volume over each block, without its guards."""
        amounts = np.broadcast_to(density * self.volume, self.shape)[self.interior]
        if is_lazy(amounts):
            lazy: Any = amounts
            lazy = StandIn(tape().total(lazy.formula), "f", BY_BLOCK)
            return lazy
        return np.ascontiguousarray(amounts).reshape(self.count, -1).sum(axis=1)

    def tally(self, account: str, **amounts: Floats) -> None:
        """Add each block's `mass`, `angular_momentum`, ... to one of the unit's accounts."""
        tally = self._timed().tally
        assert tally is not None
        for quantity, values in amounts.items():
            if quantity not in QUANTITIES:
                raise InputError(f"cannot tally {quantity}; choose from {', '.join(QUANTITIES)}")
            if np.shape(values) != (self.count,):
                raise InputError(
                    f"the {quantity} for {account} needs one number for each block, "
                    "such as cells.block_integrals gives"
                )
            if is_lazy(values):
                kept = block_extremes("max", values)
            else:
                kept = values if may_wait() else np.array(values)
            tally(account, QUANTITIES.index(quantity), kept)
