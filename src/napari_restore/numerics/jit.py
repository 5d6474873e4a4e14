"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# A Python float in a kernel would turn its arithmetic into float64.
ZERO, HALF, ONE, TINY = (np.float32(value) for value in (0, 0.5, 1, 1e-20))

# Not "nnan" or "ninf": a diverging solver must be able to show it.
_FAST_MATH = {"contract", "arcp", "reassoc", "nsz"}


class _NoAliasCompiler(Compiler):
    """Tells LLVM that arguments do not overlap; without that, loops over many arrays stay scalar."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FAST_MATH, "_nrt": False}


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
    return cast(Function, numba.njit(**options)(function))
