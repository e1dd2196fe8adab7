"""Makes each kind of bad index, and prints the errors as JSON. Run it with the checks on."""

import json
import sys

import numpy as np

from amrflux import RunError, Simulation, Unit
from amrflux.jit.chain import Chain
from amrflux.jit.threads import set_threads
from amrflux.kernels import (
    DENS,
    geometry,
    inline,
    kernel,
    lanes,
    primitives,
    rows,
    settings,
    singly,
    threaded,
)


@threaded
def store(b, thread, data, skip, row, cell):
    (rows(data, b) + skip)[row, cell] = 1.0


@threaded
def load_one(b, thread, data, cell):
    data[0, 0, 0] = singly(rows(data, b))[0, cell]


@inline
def put(data, place):
    data[0, place] = 1.0


@threaded
def plain(b, thread, data, place):
    put(data[0], place + b)


@threaded
def option(b, thread, options, place, data):
    data[0, 0, 0] = options.weights[place]


@threaded
def pair(b, thread, place, data):
    data[0, 0, 0] = (1.0, 2.0)[place]


@kernel
def serial(data, place):
    return data[place]


@threaded
def reach(b, thread, blocks, row, table_row, cells, terms):
    q, geo = primitives(blocks, b), geometry(blocks, b)
    for i in lanes(blocks, 0):
        rows(terms, b)[DENS, i] += 0 * q[row, i + cells * blocks.step[1]] * geo[table_row, i]


def step_with(*indices):
    class Reaching(Unit):
        compiled = True

        def add_terms(self, cells, terms):
            reach(cells.count, cells.blocks(), *indices, terms)

    Simulation("blast", threads=2, units=[Reaching], nblockx=2, nblocky=2).step()


def chained(data):
    def calls():
        store(64, data, 0, 0, 0)
        plain(64, data, 0)
        store(64, data, 0, 0, 0)

    Chain().record(64, calls).run()


def outcome(call):
    """The error, and whether the memory on either side of the array is as it was."""
    memory, message = np.zeros((5, 2, 16)), None
    try:
        call(memory[1:4])
    except RunError as error:
        message = str(error)
    return message, not memory[::4].any()


KERNELS = {
    "good rows": lambda data: store(3, data, 2, -1, 8),
    "row": lambda data: store(3, data, 0, 2, 0),
    "skipped row": lambda data: store(3, data, 1, 1, 0),
    "negative row": lambda data: store(3, data, 0, -1, 0),
    "last lane": lambda data: store(3, data, 0, 1, 9),
    "negative cell": lambda data: store(3, data, 0, 0, -1),
    "no blocks": lambda data: store(3, data[:0], 0, 0, 0),
    "good cell": lambda data: load_one(3, data, 15),
    "cell": lambda data: load_one(3, data, 16),
    "good array": lambda data: plain(16, data, -16),
    "array": lambda data: plain(4, data, 13),
    "negative array": lambda data: plain(1, data, -17),
    "setting": lambda data: option(1, settings(weights=[1.0, 2.0]), 2, data),
    "tuple": lambda data: pair(1, 2, data),
    "serial": lambda data: serial(data[0, 0], 16),
    "chain": chained,
}
UNITS = {
    "good unit": lambda _: step_with(0, 0, 4),
    "primitive": lambda _: step_with(50, 0, 0),
    "geometry": lambda _: step_with(0, 500, 0),
    "stencil": lambda _: step_with(0, 0, -5),
}

if __name__ == "__main__":
    set_threads(2)
    cases = {"kernels": KERNELS, "units": UNITS}[sys.argv[1]]
    print(json.dumps({name: outcome(call) for name, call in cases.items()}))
