"""How kernels are compiled."""

import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import event
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# A Python float in a kernel would turn its arithmetic into float64.
ZERO, HALF, ONE, TINY = (np.float32(value) for value in (0, 0.5, 1, 1e-20))

# Not "nnan" or "ninf": a diverging solver must be able to show it.
_FAST_MATH = {"contract", "arcp", "reassoc", "nsz"}


_UNROLL_LIMIT, _LLVM_UNROLL_LIMIT = 4000, 300


class _UnrollingCompiler(Compiler):
    """Lets loops over three axes or channels unroll; until they do, the loop around them stays scalar."""

    depth = 0  # Numba compiles under one lock, but a kernel's pieces compile within its turn.

    def compile_extra(self, function: Any) -> Any:
        _UnrollingCompiler.depth += 1
        llvm.set_option("", f"-unroll-threshold-aggressive={_UNROLL_LIMIT}")
        try:
            return super().compile_extra(function)
        finally:
            _UnrollingCompiler.depth -= 1
            if not _UnrollingCompiler.depth:
                llvm.set_option("", f"-unroll-threshold-aggressive={_LLVM_UNROLL_LIMIT}")


class _NoAliasCompiler(_UnrollingCompiler):
    """Tells LLVM that arguments do not overlap; without that, loops over many arrays stay scalar."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FAST_MATH, "_nrt": False}


class _CompileClock(event.Listener, threading.local):
    """The time that each thread has spent compiling kernels or loading them from the cache."""

    depth, began, total = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        self.began = self.began if self.depth else time.perf_counter()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        if self.depth == 1:
            self.total += time.perf_counter() - self.began
        self.depth = max(self.depth - 1, 0)


_compile_clock = _CompileClock()
event.register("numba:compiler_lock", _compile_clock)


def solving_time() -> float:
    """A clock in seconds that stands still while this thread compiles."""
    return time.perf_counter() - _compile_clock.total


def kernel(function: Function) -> Function:
    """Compile a serial kernel that releases the GIL and cannot allocate.

    An array that the kernel writes must not overlap any other argument.
    """
    options = {**_OPTIONS, "nogil": True, "pipeline_class": _NoAliasCompiler, "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can hold the cache, so compile in each process.
        return cast(Function, numba.njit(**options)(function))


def inline(function: Function) -> Function:
    """Compile a piece of a kernel, to be inlined into it."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(pipeline_class=_UnrollingCompiler, **options)(function))
