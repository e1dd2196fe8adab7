"""Compiles the parts of a threaded kernel only as far as their callers need.

numba optimises each function together with all that it calls, and makes machine code of it. So a
part four calls deep would be optimised and assembled five times. Here a part is only tidied, and
the rest is done once, for the whole kernel.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import InlineClosureLikes, IRProcessing

from .checks import CheckingCompiler

_ENVIRONMENT = "_ZN08NumbaEnv"  # starts the name of the pointer to a function's Python objects


class _NotLoaded:
    """Stands for the code generator of a library that has no machine code."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _PartLibrary(codegen.JITCodeLibrary):
    """LLVM code that is linked into other libraries, and seldom loaded itself.

    It is loaded if it reads a pointer that numba sets only then: the one to its Python objects,
    which `print` uses, or that to a function in a circle of calls.
    """

    _is_loaded = False

    @property
    def codegen(self) -> Any:
        return self._codegen if self._is_loaded else _NotLoaded()

    def add_ir_module(self, module: Any) -> None:
        lines = (i for f in module.functions for block in f.blocks for i in block.instructions)
        read = (getattr(line.operands[0], "name", "") for line in lines if line.opname == "load")
        self._is_loaded |= any(name.startswith(_ENVIRONMENT) for name in read)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        names = (variable.name for variable in self._final_module.global_variables)
        self._is_loaded |= any(name.startswith(codegen.RuntimeLinker.PREFIX) for name in names)
        if self._is_loaded:
            super()._finalize_final_module()
        else:
            self._finalize_dynamic_globals()
            self._finalized = True


@register_pass(mutates_CFG=False, analysis_only=False)
class _ConstantSubscripts(FunctionPass):
    """Marks the index of `x[2]` as a constant. For a tuple, numba would compile a function."""

    _name = "amrflux_constant_subscripts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            numbers = {}
            for line in block.find_insts(ir.Assign):
                value = line.value
                if isinstance(value, ir.Const | ir.Global):
                    if line.target.is_temp and type(value.value) is int:
                        numbers[line.target.name] = value.value
                elif getattr(value, "op", None) == "getitem" and value.index.name in numbers:
                    number = numbers[value.index.name]
                    line.value = ir.Expr.static_getitem(value.value, number, value.index, value.loc)
        return True


_signatures: dict[Any, Any] = {}


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """Work out once what `a + b` or `a[b]` means for each pair of types.

    numba tries dozens of candidates for every operator in the source, and does so several times.
    What an `@overload` answers is not kept, since that depends on the caller's options.
    """
    resolve = types.Function.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, context, arguments, keywords)
        key = (function, *arguments)
        if found := _signatures.get(key):
            function._impl_keys[found.args] = function.typing_key
            return found
        found = resolve(function, context, arguments, keywords)
        if found and function.get_impl_key(found) is function.typing_key:
            _signatures[key] = found
        return found

    types.Function.get_call_type = remembered
    try:
        yield
    finally:
        types.Function.get_call_type = resolve


class PartCompiler(CheckingCompiler):
    """numba's `pipeline_class` for a function that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        with _remembering_signatures():
            return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            pipeline.passes = [one for one in pipeline.passes if one[0] is not InlineClosureLikes]
        pipeline.add_pass_after(_ConstantSubscripts, IRProcessing)
        pipeline.finalize()
        return [pipeline]
