"""The work arrays of a run."""

from dataclasses import replace

from ..accounting.budget import Budget
from ..accounting.stopwatch import Stopwatch
from ..api.gas import Physics
from ..errors import InputError
from ..jit.threads import set_threads, thread_count
from ..kernels._scratch import aligned
from ..mesh.geometry.domain import Floats
from ..mesh.mesh import MeshContext
from ..mesh.variables import Variables
from ..tracing.tracer import Tracer
from .chains import ChainRunner

NOTHING = aligned(0, 0, 0)
# Cells for each thread in a batch: enough to hide Python's share, few enough to stay in cache.
GUARDED_CELLS, BARE_CELLS = 14_000, 34_000


class Arrays:
    """Work arrays for some blocks. Pages that a run never uses cost no memory."""

    def __init__(self, context: MeshContext, variables: Variables, guarded: int, bare: int) -> None:
        rows, terms = variables.nrows + 1, (context.domain.ndim + 1) * variables.nvar

        def wide(count: int) -> Floats:
            return aligned(guarded, count, context.guarded.length)

        self.start, self.half, self.fallback = wide(rows), wide(rows), wide(Variables().nrows + 1)
        own = (context.domain.ndim + 1) * len(variables.densities)
        self.solver, self.units = wide(terms), wide(terms + own)
        self.rate, self.acceleration = wide(variables.nvar), wide(3)
        self.bare = aligned(bare, rows, context.bare.length)
        self.bare_acceleration = aligned(bare, 3, context.bare.length)


class Workspace:
    """What the block sets of a run share."""

    def __init__(
        self, context: MeshContext, physics: Physics, budget: Budget, stopwatch: Stopwatch
    ) -> None:
        self.physics, self.budget, self.stopwatch = physics, budget, stopwatch
        self.chains = ChainRunner(stopwatch)
        self.tracer = Tracer()
        self.threads = threads = thread_count()
        self._in_use = False
        self.at_rest = replace(physics.variables, nvel=0)
        guarded = threads * max(GUARDED_CELLS // context.guarded.length, 1)
        bare = threads * max(BARE_CELLS // context.bare.length, 1)
        self.batched = Arrays(context, physics.variables, guarded, bare)
        # By the number of entries, which `queue_count` gives.
        self.chained = {n: Arrays(context, physics.variables, n, n) for n in (threads, 2 * threads)}

    def batch_singly(self, context: MeshContext) -> None:
        """Before a run starts: make each batch one block for each thread, to check a unit."""
        self.batched = Arrays(context, self.physics.variables, self.threads, self.threads)
        self.tracer.is_on = False

    def claim(self) -> None:
        """Check that the arrays are free, and go back to the threads that they were made for."""
        if self._in_use:
            raise InputError(
                "a function that is given cells or faces cannot go over the whole mesh; call "
                "simulation.integrate, maximum or cells in begin_step, and keep the result"
            )
        if thread_count() != self.threads:
            set_threads(self.threads)

    def __enter__(self) -> None:
        """While hooks hold views of the arrays, another pass would overwrite what they see."""
        self.claim()
        self._in_use = True

    def __exit__(self, *error: object) -> None:
        self._in_use = False
