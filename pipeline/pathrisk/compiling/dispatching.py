"""What numba calls when a kernel or a helper meets new types of argument."""

import gc
import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from numba import types
from numba.core import event
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.targetconfig import ConfigStack

from pathrisk.compiling.cache import KernelCache, cache_folder
from pathrisk.compiling.linking import LateLibrary, bind_environments, set_environment
from pathrisk.compiling.turns import turn


class Helper(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], locals: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals, options, _Pipeline)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba types a variable that starts at 0 first as that constant, and then as an integer.
        It would compile this function, and all that it calls, for both."""
        general = [_general(kind) for kind in args]
        return super().get_call_template(general, {name: _general(kws[name]) for name in kws})


class Kernel(Helper):
    def __init__(self, function: Callable[..., Any], locals: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals, options)
        self._cache = KernelCache(function)

    def compile(self, signature: Any) -> Any:
        # A kernel that another calls is compiled in its caller's turn, so that none holds two.
        if global_compiler_lock.is_locked() or self._cache.has(signature):
            return super().compile(signature)
        # Waiting counts as compiling, for those who announce it or allow time for it.
        details = {"dispatcher": self, "args": signature, "return_type": None}
        waiting = partial(event.trigger_event, "numba:compile", details)
        with turn(cache_folder(self.py_func.__module__), waiting):
            return super().compile(signature)


class _Pipeline(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        """Two of numba's passes are slow even where they find nothing to do. One fuses arithmetic
        on whole arrays, which kernels write as loops. The other inlines nested functions."""
        (pipeline,), idle = super().define_pipelines(), {"NopythonRewrites"}
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            idle.add("InlineClosureLikes")
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in idle]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        if cpu_target.target_context.codegen()._library_class is LateLibrary:
            compiled = super().compile_extra(function)
        else:
            with _economising():
                compiled = super().compile_extra(function)
        bind_environments(compiled)
        return compiled


def _general(kind: Any) -> Any:
    return kind if isinstance(kind, types.StringLiteral) else types.unliteral(kind)


@contextmanager
def _economising() -> Iterator[None]:
    """Spare numba work. It holds its lock meanwhile, so nobody else's code is compiled this way."""
    codegen, typing = cpu_target.target_context.codegen(), cpu_target.typing_context
    with ExitStack() as stack:
        for owner, name, value in [
            (codegen, "_library_class", LateLibrary),
            (codegen, "set_env", partial(set_environment, codegen)),
            # numba's 32 bytes would let every widest vector straddle two lines of the cache.
            (cpu_target.target_context, "get_preferred_array_alignment", lambda dtype: 64),
            (typing, "resolve_function_type", _remembering(typing.resolve_function_type)),
        ]:
            setattr(owner, name, value)
            stack.callback(delattr, owner, name)
        # The compiler makes millions of objects, and keeps most of them until it has done.
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        yield


def _remembering(resolve: Callable[[Any, Any, Any], Any]) -> Callable[[Any, Any, Any], Any]:
    """Type inference searches all the overloads of an operator at each use, in each round."""
    known: dict[Any, Any] = {}

    def remembered(function: Any, args: Any, kws: Any) -> Any:
        builtin = isinstance(function, types.Function) or not isinstance(function, types.Type)
        if kws or not builtin or not all(isinstance(kind, types.Type) for kind in args):
            return resolve(function, args, kws)
        key = function, tuple(args), ConfigStack().top().nrt
        if key not in known:
            known[key] = resolve(function, args, kws)
        return known[key]

    return remembered
