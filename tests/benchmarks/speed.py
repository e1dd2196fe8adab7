"""Times the benchmark problems on one core, by turns with any peers.

python -m tests.benchmarks.speed [PROBLEM ...] [--peer PROBLEM[:NAME]=COMMAND ...]

For a problem with a ladder of coarser meshes, each peer's run is followed by as many of those as
it takes to pass the peer's error. That gives the time at equal error; see `equal_error.py`.
"""

import argparse
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .equal_error import NotBracketed, Rung, at_error
from .launch import run_amrflux, run_peer, run_yardstick
from .problems import LADDERS, PROBLEMS, error, peer_error

Figures = dict[str, Any]  # `seconds`, and where they are known `steps`, `cell_updates` and `error`


def show(name: str, run: Figures) -> None:
    steps, seconds, updates, miss = map(run.get, ("steps", "seconds", "cell_updates", "error"))
    rate = f"{updates / seconds / 1e6:6.2f} M updates/s" if updates else ""
    accuracy = f"L1 error {miss:.2e}" if miss else ""
    print(f"  {name:14} {steps or '?':>6} steps {seconds:8.2f} s {rate}  {accuracy}", flush=True)


def ratios(values: list[float]) -> str:
    return f"{statistics.median(values):.3g} ({', '.join(f'{v:.3g}' for v in values)})"


def time_ours(problem: str, directory: Path, name: str, mesh: Iterable[str] = ()) -> Figures:
    run = run_amrflux([*PROBLEMS[problem], *mesh], directory)
    run |= {"seconds": run["solver_seconds"], "error": error(problem, directory)}
    show(name, run)
    return run


def time_peer(problem: str, directory: Path, name: str, command: str) -> Figures:
    with tempfile.TemporaryDirectory(dir=directory) as empty:
        run = run_peer(command, Path(empty))
        run["error"] = peer_error(problem, run, Path(empty))
    show(name, run)
    return run


def descend(problem: str, finest: Figures, directory: Path) -> Iterator[Rung]:
    """The run that has been made, and then each coarser one as it is asked for."""
    (cells, _), *coarser = LADDERS[problem].items()
    yield Rung(cells, finest["seconds"], finest["error"])
    for cells, mesh in coarser:
        run = time_ours(problem, directory, f"amrflux, {cells}", mesh)
        yield Rung(cells, run["seconds"], run["error"])


def compare(problem: str, ours: Figures, theirs: Figures, directory: Path) -> dict[str, float]:
    found = {"its time over ours": theirs["seconds"] / ours["seconds"]}
    if updates := theirs.get("cell_updates"):
        found["our rate over its"] = found["its time over ours"] * ours["cell_updates"] / updates
    if problem in LADDERS and theirs["error"]:
        try:
            equal, fine, coarse = at_error(theirs["error"], descend(problem, ours, directory))
        except NotBracketed as reason:
            print(f"  no time at equal error: {reason}")
        else:
            print(
                f"  at that error amrflux takes {equal.seconds:.3g} s on {equal.cells:.0f} cells a "
                f"side: a power law between its runs on {fine.cells} and {coarse.cells}"
            )
            found["its time over ours at equal error"] = theirs["seconds"] / equal.seconds
    return found


def measure(
    problem: str, peers: dict[str, str], yardstick: str | None, repeats: int, directory: Path
) -> dict[str, list[float]]:
    """Each peer's run follows one of ours, and is compared with that one."""
    results, home = defaultdict(list), directory / "ours"
    for name, command in [*(peers or {"": ""}).items()] * repeats:
        ours = time_ours(problem, home, "amrflux")
        if yardstick:
            rate = ours["cell_updates"] / ours["seconds"]
            results["our rate over the yardstick's"].append(rate / run_yardstick(yardstick))
        if command:
            theirs = time_peer(problem, directory, name, command)
            for label, ratio in compare(problem, ours, theirs, home).items():
                results[f"{name}: {label}"].append(ratio)
    parts, total = ours["unit_seconds"], sum(ours["unit_seconds"].values())
    print("  " + ", ".join(f"{name} {part / total:.1%}" for name, part in parts.items()))
    print(f"  peak memory {ours['peak_memory_bytes'] / 2**20:.0f} MiB")
    return results


def named_peers(texts: list[str]) -> dict[str, dict[str, str]]:
    """The command of each peer of each problem."""
    peers = defaultdict(dict)
    for text in texts:
        label, _, command = text.partition("=")
        problem, _, name = label.partition(":")
        if not command.strip():
            raise ValueError(f"--peer {text} has no command")
        if (name := name or "peer") in peers[problem]:
            raise ValueError(f"{problem} has two peers called {name}; write {problem}:NAME=COMMAND")
        peers[problem][name] = command
    return peers


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help=f"any of {', '.join(PROBLEMS)}; by default all")
    parser.add_argument("--peer", action="append", default=[], metavar="PROBLEM[:NAME]=COMMAND")
    parser.add_argument("--yardstick", help="a script that prints million cell updates a second")
    parser.add_argument("--repeats", type=int, default=1, help="0 only compiles")
    parser.add_argument("--warm", action="store_true", help="skip the first run, which compiles")
    options = parser.parse_args(arguments)
    try:
        peers = named_peers(options.peer)
    except ValueError as fault:
        parser.error(str(fault))
    if unknown := {*options.problems, *peers} - PROBLEMS.keys():
        parser.error(f"no problem {', '.join(sorted(unknown))}")
    for problem in options.problems or PROBLEMS:
        print(problem, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            directory = Path(scratch)
            if not options.warm:
                run_amrflux(PROBLEMS[problem], directory / "ours")  # compiles and specialises
            if options.repeats > 0:
                found = measure(
                    problem, peers[problem], options.yardstick, options.repeats, directory
                )
                for label, values in found.items():
                    print(f"  {label}: {ratios(values)}", flush=True)


if __name__ == "__main__":
    main()
