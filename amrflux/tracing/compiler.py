"""Compiles programs, and checks each against numpy before it is used.

LLVM takes some milliseconds over one, so they are kept only as long as the process lasts.
"""

import ctypes
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from .assembly import ADJACENT, REPEATED, Program, assemble
from .formulas import OPERATIONS, Memory, Shape
from .refusal import refuse

_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_TRIAL = (2, 2, 3, 11)  # the shape on which a kernel is checked
_slots: dict[Program, ctypes.c_int64] = {}  # each points to a task


def slot_of(program: Program) -> int:
    """The address of a pointer to the program's task, as a link holds it. `complete` sets it."""
    if (slot := _slots.get(program)) is None:
        slot = _slots.setdefault(program, ctypes.c_int64(0))
    return ctypes.addressof(slot)


def complete(program: Program) -> None:
    if not (slot := _slots[program]).value:
        with global_compiler_lock:
            task = _compile(assemble(program, "hook"))
        if not _agrees(program, task):
            refuse("a kernel that does not give numpy's numbers on this machine")
        slot.value = task


def arguments(
    places: int, shape: Shape, operands: Sequence[Memory], numbers: Sequence[float]
) -> Any:
    """The words that `Program` describes."""
    words = [places, *shape[1:]]
    for operand in operands:
        words += operand.words
    packed = struct.pack(f"{len(words)}q{len(numbers)}d", *words, *numbers)
    return (ctypes.c_char * len(packed)).from_buffer_copy(packed)


def _machine() -> Any:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(binding.get_host_cpu_name(), features, opt=2, jit=True)


@cache
def _tools() -> tuple[Any, Any, list[str]]:
    """An engine, which takes its machine for its own; another machine; and the names in use."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine()), _machine(), []


def _compile(text: str) -> int:
    engine, machine, names = _tools()
    module = binding.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    names.append(f"hook{len(names)}")
    module.get_function("hook").name = names[-1]
    if "alloca" in text:
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        options = binding.create_pipeline_tuning_options()
        passes.run(module, binding.create_pass_builder(machine, options))
    engine.add_module(module)
    engine.finalize_object()
    return int(engine.get_function_address(names[-1]))


def _samples(random: np.random.Generator, shape: Any) -> Any:
    """With ties and zeros, so that both sides of a comparison are tried."""
    values = random.uniform(-1.0, 3.0, shape)
    return np.where(random.random(shape) < 0.3, np.rint(values), values)


def _agrees(program: Program, task: int) -> bool:
    random, arrays = np.random.default_rng(0), []
    for kind in program.operands:
        array = _samples(random, (*_TRIAL[:3], 1 if kind == REPEATED else _TRIAL[3]))
        arrays.append(array if kind in (ADJACENT, REPEATED) else array[..., ::-1])
    numbers = _samples(random, len(program.steps)).tolist()
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for name, given in program.steps:
            if name == "load":
                values.append(arrays[given[0]].copy())
            elif name == "number":
                values.append(np.float64(numbers[given[0]]))
            else:
                values.append(OPERATIONS[name].function(*(values[n] for n in given)))
    words = arguments(0, _TRIAL, [Memory(array) for array in arrays], numbers)
    payload = ctypes.c_int64(ctypes.addressof(words))
    for block in range(_TRIAL[0]):
        _TASK(task)(ctypes.addressof(payload), block, block + 1, 0)
    for how, k, step in program.stores:
        found, wanted = arrays[k], np.broadcast_to(values[step], _TRIAL)
        if how != "set":
            found, wanted = found[:, 0, 0, 0], getattr(wanted, how)(axis=(1, 2, 3))
        elif program.operands[k] == REPEATED:  # a single column, so the last cell's value stays
            wanted = wanted[..., -1:]
        if not np.array_equal(found, wanted, equal_nan=True):
            return False
    return True
