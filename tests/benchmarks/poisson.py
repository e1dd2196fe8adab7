"""Times the multigrid from a potential of zero, on the sphere's refined mesh at several sizes.

python -m tests.benchmarks.poisson [--threads N] [--levels N]
"""

import argparse
import time

from amrflux import Simulation


def measure(levels, threads, boundary, repeats=3):
    """Cells, V-cycles, the least reduction in one, visits a cell, and the least seconds."""
    simulation = Simulation(
        "poisson_sphere",
        threads=threads,
        lrefine_min=levels,
        lrefine_max=levels + 1,
        refine_region_1=f"{levels + 1}" + " -0.16 0.16" * 3,
        init_samples=1,
        grav_boundary_type=boundary,
    )
    solver, seconds = simulation.unit("gravity").solver, []
    cells = simulation.history()["blocks"] * simulation.domain.cells_per_block
    visits = solver.cell_visits / cells
    for _ in range(repeats):
        simulation.stored("gpot")[...] = 0
        start = time.perf_counter()
        solver.solve(1.0)
        seconds.append(time.perf_counter() - start)
    cuts = [a / b for a, b in zip(solver.residuals, solver.residuals[1:], strict=False)]
    return cells, len(cuts), min(cuts), visits, min(seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--levels", type=int, default=4, help="the largest lrefine_min")
    options = parser.parse_args()
    print("boundary       cells  cycles  least cut  visits/cell  seconds  ns/cell/cycle")
    for boundary in ("dirichlet", "isolated"):
        for levels in range(1, options.levels + 1):
            cells, cycles, cut, visits, seconds = measure(levels, options.threads, boundary)
            print(
                f"{boundary:9} {cells:10d} {cycles:7d} {cut:10.1f} {visits:12.1f} {seconds:8.3f}"
                f" {1e9 * seconds / cells / cycles:14.1f}"
            )


if __name__ == "__main__":
    main()
