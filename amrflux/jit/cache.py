"""A disk cache of compiled kernels that is keyed by their content.

numba's own cache looks only at the date of a kernel's file, so it misses edits to what the kernel
calls. Here the key covers the code and constants of everything a kernel reaches. An entry is one
file, put in place by a rename, so any number of processes can share a cold cache.
"""

import contextlib
import enum
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, codegen, compiler, serialize
from numba.core.runtime import rtsys

from ..errors import InputError
from ..garbage import seldom_collected
from .checks import CHECKING

_LIBRARIES = ("numba", "numpy", "scipy", "llvmlite", *sys.stdlib_module_names)

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but amrflux's kernels exist only as compiled code. Unset it: "
        "with AMRFLUX_HOOKS=numpy, hooks can be printed from and debugged"
    )


def cache_directory() -> Path:
    """`AMRFLUX_CACHE_DIR`, or else `amrflux` in the user's cache directory."""
    if chosen := os.environ.get("AMRFLUX_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "amrflux"


@functools.cache
def _toolchain() -> bytes:
    """What turns source into machine code: the versions, and our extensions of numba."""
    here = Path(__file__).parent
    names = ("vectors", "rows", "walks", "unroll", "threads", "workers", "records", "specialise")
    sources = [(here / f"{name}.py").read_bytes() for name in (*names, "cache", "parts", "checks")]
    settings = (CHECKING, numba.config.BOUNDSCHECK, int(numba.config.OPT))
    return b"".join([*sources, repr((numba.__version__, sys.version, settings)).encode()])


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _describe_function(function: Any, seen: dict[int, Any]) -> Iterator[Any]:
    yield function.__module__, function.__code__.co_qualname
    if (function.__module__ or "").partition(".")[0] in _LIBRARIES or id(function) in seen:
        return
    seen[id(function)] = function
    codes = list(_code_objects(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    reached += [function.__defaults__, [code.co_consts for code in codes]]
    for code in codes:
        yield code.co_code, code.co_names, code.co_varnames
        if CHECKING:  # its messages say where they come from
            yield code.co_filename, code.co_firstlineno, code.co_linetable
    yield from _describe(reached, names, seen)


def _describe(value: Any, names: list[str], seen: dict[int, Any]) -> Iterator[Any]:
    """What numba would freeze into a kernel that mentions `value` and the attributes `names`."""
    if isinstance(value, types.ModuleType):
        yield value.__name__
        if (key := hash((value, *names))) not in seen:
            seen[key] = value
            yield from _describe([vars(value)[n] for n in names if n in vars(value)], names, seen)
    elif isinstance(value, types.FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, tuple | list | frozenset):
        yield type(value).__name__, getattr(value, "_fields", len(value))
        for item in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, enum.EnumMeta):
        yield list(value.__members__.values())
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", None)
        if hasattr(value, "class_type"):  # a jitclass
            yield from _describe(list(value.class_type.jit_methods.values()), names, seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | enum.Enum):
        yield value
    else:  # dispatchers, ufuncs, intrinsics and cfuncs keep their Python function
        inner = getattr(value, "_dispatcher", value)
        options = getattr(inner, "targetoptions", {})
        yield type(value).__name__, getattr(value, "__name__", None)
        yield [(k, sorted(v) if isinstance(v, set) else v) for k, v in sorted(options.items())]
        for attribute in ("py_func", "_pyfunc", "_defn"):
            if source := getattr(inner, attribute, None):
                yield from _describe(source, names, seen)


def fingerprint(function: Any) -> str:
    """A hash of a function and of all that it calls or reads."""
    digest = hashlib.sha256(_toolchain())
    for part in _describe(function, [], {}):
        digest.update(repr(part).encode())
    return digest.hexdigest()[:24]


def _tag_symbols(function: Any, entry: str) -> None:
    """Put the cache's entry, and a number within it, in the name of each function to be compiled.

    The linker takes two symbols of one name for the same code, and numba numbers its symbols
    and its types of record afresh in each process. Cached versions could otherwise be confused.
    """
    reached: dict[int, Any] = {}
    for _ in _describe(function, [], reached):
        pass
    for number, part in enumerate(reached.values()):
        if isinstance(part, types.FunctionType):
            part.__qualname__ = f"{part.__code__.co_qualname}_{entry[-16:]}_{number}"


def read_entry(path: Path) -> bytes | None:
    """What `write_entry` stored, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def write_entry(path: Path, data: bytes) -> None:
    with contextlib.suppress(OSError):  # with nowhere to write, the next start compiles again
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as partial:
            partial.write(hashlib.sha256(data).digest() + data)
        os.replace(partial.name, path)


class _StoredLibrary(codegen.JITCodeLibrary):
    """Machine code from the cache. Its bitcode is parsed only if other code is made from it."""

    def __init__(self, generator: Any, stored: Any, symbols: list[str]) -> None:
        name, _, (machine_code, self.bitcode) = stored
        super().__init__(generator, name)
        self.enable_object_caching()
        self._set_compiled_object(machine_code)
        self._finalize_final_module()
        generator._engine._defined_symbols.update(symbols)

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:  # type: ignore[has-type]
            self._shared_module = binding.parse_bitcode(self.bitcode)
        return self._shared_module


def bitcode_of(library: Any) -> bytes:
    is_stored = isinstance(library, _StoredLibrary)
    return library.bitcode if is_stored else library._get_module_for_linking().as_bitcode()


def _symbols(library: Any) -> tuple[list[str], list[str]]:
    """The names that a library defines, and those that it needs from elsewhere."""
    module = library._get_module_for_linking()
    every = [(s.name, s.is_declaration) for s in (*module.functions, *module.global_variables)]
    defined = [name for name, is_needed in every if not is_needed]
    return defined, [name for name, is_needed in every if is_needed and name[:5] != "llvm."]


def _provide(symbols: list[str], context: Any) -> None:
    """Have numba define these. It imports all of its library to do so, which few kernels need."""
    if any(name.startswith("NRT_") for name in symbols):
        rtsys.initialize(context)
    if not all(map(binding.address_of_symbol, symbols)):
        context.refresh()


def _rebuild(context: Any, symbols: Any, library: Any, *parts: Any) -> Any:
    """As numba's `CompileResult._rebuild`, with a `_StoredLibrary`."""
    fndesc, environment, signature, objectmode, lifted, annotation, initialisers, others = parts
    defined, needed = symbols
    for initialise in initialisers or ():
        initialise()
    _provide(needed, context)
    library = _StoredLibrary(context.codegen(), library, defined)
    entry_point = context.get_executable(library, fndesc, environment)
    for other in others:
        library.codegen.set_env(other.env_name, other)
    return compiler.compile_result(
        target_context=context,
        typing_context=context.typing_context,
        library=library,
        environment=environment,
        entry_point=entry_point,
        fndesc=fndesc,
        type_annotation=annotation,
        signature=signature,
        objectmode=objectmode,
        lifted=lifted,
        reload_init=initialisers,
        referenced_envs=others,
    )


class ContentCache(caching.NullCache):
    """Takes the place of a numba dispatcher's cache."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @functools.cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._dispatcher)

    def path(self, signature: Any, generator: Any) -> Path:
        fields = [getattr(kind, "fields", None) for kind in getattr(signature, "args", signature)]
        key = repr((self._fingerprint, signature, fields, generator.magic_tuple()))
        name = self._dispatcher.py_func.__name__.strip("<>")
        return cache_directory() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._read(signature, context)
        if found is None:
            _tag_symbols(self._dispatcher, self.path(signature, context.codegen()).name)
        return found

    def _read(self, signature: Any, context: Any) -> Any:
        stored = read_entry(self.path(signature, context.codegen()))
        try:
            return stored and _rebuild(context, *pickle.loads(stored))
        except (ImportError, AttributeError):
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not (result.library.has_dynamic_globals or result.lifted):
            stored = serialize.dumps((_symbols(result.library), *result._reduce()))
            write_entry(self.path(signature, result.codegen), stored)


def cached(dispatcher: Any) -> Any:
    """Give a numba dispatcher the content cache."""
    dispatcher._cache = ContentCache(dispatcher)
    dispatcher._compiler.compile = seldom_collected()(dispatcher._compiler.compile)
    return dispatcher


def adopt_caches(module: types.ModuleType) -> None:
    """Move a module's `njit(cache=True)` functions to the content cache."""
    for value in vars(module).values():
        is_jitted = isinstance(value, numba.core.dispatcher.Dispatcher)
        if is_jitted and isinstance(value._cache, caching.FunctionCache):
            cached(value)
