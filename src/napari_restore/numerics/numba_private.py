"""Every use of Numba's and LLVM's internals. If one is missing, kernels still compile, but may be slower."""

import pkgutil
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from typing import Any

from napari_restore.numerics.threads import python_is_exiting


def _find(name: str) -> Any:
    with suppress(ImportError, AttributeError):
        return pkgutil.resolve_name(name)
    return None


_Compiler: Any = _find("numba.core.compiler:Compiler") or object
_Listener: Any = _find("numba.core.event:Listener") or object
_set_llvm_option: Any = _find("llvmlite.binding:set_option") or (lambda *_: None)
_UNROLL_LIMIT, _LLVM_UNROLL_LIMIT = 4000, 300  # ours, and LLVM's default


class _UnrollingCompiler(_Compiler):
    """Unrolls loops over three axes or channels, so that the loop around them can be vectorised."""

    depth = 0  # Numba compiles under one lock, but compiles an inlined function during its caller.

    def compile_extra(self, function: Any) -> Any:
        _UnrollingCompiler.depth += 1
        _set_llvm_option("", f"-unroll-threshold-aggressive={_UNROLL_LIMIT}")
        try:
            return super().compile_extra(function)
        finally:
            _UnrollingCompiler.depth -= 1
            if not _UnrollingCompiler.depth:
                _set_llvm_option("", f"-unroll-threshold-aggressive={_LLVM_UNROLL_LIMIT}")


class _NoAliasCompiler(_UnrollingCompiler):
    """Tells LLVM that arguments do not overlap, so that loops over many arrays can be vectorised."""

    def define_pipelines(self) -> Any:
        with suppress(AttributeError):
            self.state.flags.noalias = True
        return super().define_pipelines()


def speed_options(inlined: bool) -> dict[str, Any]:
    """The internal options of ``njit`` that this version of Numba knows."""
    wanted = {"_nrt": False, "no_cfunc_wrapper": True}
    if inlined:
        wanted.update(forceinline=True, no_cpython_wrapper=True)
    known = _find("numba.core.cpu:CPUTargetOptions")
    options: dict[str, Any] = {name: value for name, value in wanted.items() if hasattr(known, name)}
    if _Compiler is not object:
        options["pipeline_class"] = _UnrollingCompiler if inlined else _NoAliasCompiler
    return options


class _Callbacks(_Listener):
    def __init__(self, start: Callable[[], object], end: Callable[[], object] = lambda: None) -> None:
        self._start, self._end = start, end

    def on_start(self, event: Any) -> None:
        self._start()

    def on_end(self, event: Any) -> None:
        self._end()


def _listen(function: str, kind: str, listener: _Callbacks) -> Any:
    subscribe = _find(f"numba.core.event:{function}")
    return subscribe(kind, listener) if subscribe and _Listener is not object else None


def on_compile(callback: Callable[[], object]) -> AbstractContextManager[Any]:
    """Within this context, a thread that starts to compile a function calls ``callback``."""
    return _listen("install_listener", "numba:compile", _Callbacks(callback)) or nullcontext()


@cache
def abort_compilation_at_exit() -> None:
    """Make our threads stop compiling when Python exits. A daemon thread could crash inside LLVM instead."""

    def check() -> None:
        if python_is_exiting() and threading.current_thread().name.startswith("napari-restore"):
            raise SystemExit

    _listen("register", "numba:run_pass", _Callbacks(check))


class _CompileClock(threading.local):
    depth, began, total = 0, 0.0, 0.0

    def start(self) -> None:
        self.began = self.began if self.depth else time.perf_counter()
        self.depth += 1

    def stop(self) -> None:
        if self.depth == 1:
            self.total += time.perf_counter() - self.began
        self.depth = max(self.depth - 1, 0)


_clock = _CompileClock()
_listen("register", "numba:compiler_lock", _Callbacks(_clock.start, _clock.stop))


def solving_time() -> float:
    """A clock in seconds that leaves out this thread's time compiling kernels or loading cached ones."""
    return time.perf_counter() - _clock.total
