"""`amrflux.run` and `amrflux.restart`."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from ..driver.configuration import Configuration, Layer, configure
from ..driver.engine import Engine
from ..driver.resources import chosen_threads
from ..errors import InputError
from ..hooks.unit import Setup, Unit
from ..mesh.launch import ending_together, world
from ..output.directory import (
    HISTORY,
    RESOLVED,
    RunDirectory,
    check_vacant,
    read_record,
    unused_directory,
)
from ..output.history import Row, read_rows
from ..output.reader import Stored
from ..parameters import from_mapping
from . import resumption
from .compilation import Compilation
from .files import RunFiles
from .loop import Loop
from .reporter import Reporter
from .result import Run

SetupLike = str | Path | type[Setup]
Units = Iterable[type[Unit] | str]
PathLike = str | os.PathLike[str]

_ONE_AT_A_TIME = threading.RLock()  # the kernels' threads belong to the whole process


class Job:
    """One call of `run`, `restart` or `check`."""

    def __init__(self, threads: int | None, quiet: bool = False) -> None:
        self._began, self.ranks = perf_counter(), world()
        self._threads = chosen_threads(threads, self.ranks)
        self.reporter = Reporter(self.ranks.rank == 0, quiet)
        self._compilation = Compilation(
            lambda: self.reporter.say("Compiling kernels; they are kept for later runs...")
        )
        self._cleanup = ExitStack()

    @contextmanager
    def active(self) -> Iterator["Job"]:
        with _ONE_AT_A_TIME, ending_together(), self._compilation.watching(), self._cleanup:
            yield self

    def build(self, configuration: Configuration) -> tuple[Engine, RunFiles]:
        """Check all that can be checked without a mesh."""
        values = configuration.values
        if not values.given("basenm"):
            values = values.replaced(basenm=f"{configuration.setup.name}_")
        engine = Engine(replace(configuration, values=values), self.ranks, self._threads)
        if values["tmax"] < values["tinitial"]:
            raise values.error("tmax", f"is before tinitial = {values['tinitial']:g}")
        files = RunFiles(engine, self.reporter)
        self._cleanup.callback(files.close)
        for note in values.notes:
            self.reporter.warn(f"Note: {note}")
        return engine, files

    def start(self, configuration: Configuration, output: PathLike | None, overwrite: bool) -> Run:
        engine, files = self.build(configuration)
        given = output or files.values.output_directory
        usual = Path("runs", configuration.setup.name)

        def choose() -> Path:
            path = Path(given).expanduser() if given else usual
            path = path if given or overwrite else unused_directory(path)
            check_vacant(path, files.values.basenm, overwrite)
            return path

        self.ranks.on_first(choose)
        engine.start()
        path = self.ranks.on_first(choose)  # compiling may have taken a while
        if not given and path != usual:
            self.reporter.say(f"{usual} holds an earlier run, so this one goes in {path}")
        return self._go(engine, files, path, _emptying(files, overwrite, []), has_row=False)

    def resume(
        self,
        source: PathLike,
        output: PathLike | None,
        overwrite: bool,
        setup: SetupLike | None,
        changes: Sequence[Layer],
        units: Units = (),
    ) -> Run:
        source, warn, on_first = Path(source).expanduser(), self.reporter.warn, self.ranks.on_first
        asked = [
            a.value for layer in changes for a in layer if a.name.lower() == "output_directory"
        ]
        output = output or (str(asked[-1]) if asked else None)
        checkpoint = on_first(lambda: resumption.find_checkpoint(source, warn))
        if checkpoint is None:
            address = read_record(source)[0]
            if address is None or not (source / RESOLVED).is_file():
                raise InputError(f"{source} holds no checkpoint to restart from")
            warn(f"{source} holds no checkpoint, so the run starts again from the beginning")
            setup = setup or resumption.locate_setup(address, source.resolve(), source)
            again = configure(setup, source / RESOLVED, changes, units)
            is_bare = on_first(lambda: len(read_rows(source / HISTORY)) < 2)
            return self.start(again, output or source, overwrite or (is_bare and not output))
        file = Stored(checkpoint)
        engine, files = self.build(resumption.reconfigure(file, setup, changes, units, warn))
        resumption.check_continuation(file, engine)
        path, basenm = Path(output or checkpoint.parent).expanduser(), files.values.basenm
        rows = on_first(lambda: resumption.history_until(file))
        in_place = os.path.isdir(path) and path.samefile(checkpoint.parent)
        if not in_place:
            on_first(lambda: check_vacant(path, basenm, overwrite))
        elif not overwrite:
            on_first(lambda: resumption.check_newest(file, resumption.later_files(file, basenm)))
        state = file.state()
        engine.resume(file.tree, state, file.read_leaves)
        files.progress |= {k.removeprefix("run/"): v for k, v in state.items() if k[:4] == "run/"}
        if not in_place:  # the new directory gets its own copy of the checkpoint
            files.progress["next_checkpoint"] -= files.progress["checkpoint_step"] == file.step
            files.progress["checkpoint_step"] = -1
        self.reporter.say(f"Going on from {checkpoint}: step {file.step}, time {file.time:.9g}")

        def make_way(directory: RunDirectory) -> Sequence[Row]:
            resumption.make_way(file, directory, resumption.later_files(file, basenm), warn)
            return rows

        has_row = bool(rows) and int(rows[-1]["step"]) == file.step
        prepare = make_way if in_place else _emptying(files, overwrite, rows)
        return self._go(engine, files, path, prepare, has_row)

    def _go(
        self,
        engine: Engine,
        files: RunFiles,
        path: Path,
        prepare: Callable[[RunDirectory], Sequence[Row]],
        has_row: bool,
    ) -> Run:
        loop = Loop(engine, files, self.reporter, self._compilation, self._began)
        if loop.is_over and engine.clock.steps:
            name = "tmax" if engine.time >= engine.time_parameters.tmax else "nend"
            self.reporter.warn(f"The run is already at its end; to go further, give a later {name}")
        with loop.request.listening():
            files.open(path, prepare)
            loop.run(has_row)
        if number := max(self.ranks.gather(loop.request.signal)):
            raise Interrupted if number == signal.SIGINT else SystemExit(1)
        return Run(path)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, passed on once the run has written its checkpoint."""


def _emptying(
    files: RunFiles, overwrite: bool, rows: Sequence[Row]
) -> Callable[[RunDirectory], Sequence[Row]]:
    def prepare(directory: RunDirectory) -> Sequence[Row]:
        check_vacant(directory.path, files.values.basenm, overwrite)
        directory.clear()
        return rows

    return prepare


def _arguments(units: Units | str, parameters: dict[str, Any]) -> tuple[list[Layer], Units]:
    if isinstance(units, str):
        parameters, units = parameters | {"units": units}, ()
    return [from_mapping(parameters, "arguments")], units


def run(
    setup: SetupLike,
    par: str | Path | None = None,
    output: PathLike | None = None,
    threads: int | None = None,
    units: Units | str = (),
    overwrite: bool = False,
    *,
    quiet: bool = False,
    **parameters: Any,
) -> Run:
    """Run a setup, given by name, directory or class, and write its files in `output`.

    `units` are added to the setup's, as classes, names or paths. Other keywords are parameters.
    With `quiet`, only warnings are printed. Under MPI, every rank must make the same call.
    """
    with Job(threads, quiet).active() as job:
        return job.start(configure(setup, par, *_arguments(units, parameters)), output, overwrite)


def restart(
    source: PathLike | Run,
    output: PathLike | None = None,
    threads: int | None = None,
    units: Units | str = (),
    overwrite: bool = False,
    *,
    setup: SetupLike | None = None,
    quiet: bool = False,
    **parameters: Any,
) -> Run:
    """Go on from a checkpoint, or from a run's newest, in the same directory unless given `output`.

    `setup` and `units` are needed only if they have moved, or were given as classes.
    """
    source = source.directory if isinstance(source, Run) else source
    with Job(threads, quiet).active() as job:
        return job.resume(source, output, overwrite, setup, *_arguments(units, parameters))
