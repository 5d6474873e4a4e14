"""Kernels still compile and run when the internals that speed them up are missing."""

import importlib.util
import pkgutil
import threading
import time
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from napari_restore.numerics import jit, numba_private
from napari_restore.numerics.threads import python_is_exiting

EVENTS = ["numba.core.event:Listener", "numba.core.event:install_listener", "numba.core.event:register"]
OTHERS = ["numba.core.compiler:Compiler", "numba.core.cpu:CPUTargetOptions", "llvmlite.binding:set_option"]


def import_without(name, monkeypatch):
    """A fresh copy of the module. Numba itself needs the name, so it is hidden from that copy only."""
    resolve = pkgutil.resolve_name
    assert resolve(name)
    monkeypatch.setattr(
        pkgutil, "resolve_name", lambda each: resolve(f"{each}_gone" if each == name else each)
    )
    spec = importlib.util.find_spec(numba_private.__name__)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.mark.parametrize("name", EVENTS + OTHERS)
def test_kernels_work_without(name, monkeypatch):
    private = import_without(name, monkeypatch)
    monkeypatch.setattr(jit, "speed_options", private.speed_options)
    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", lambda self: None)
    square = jit.inline(lambda value: value * value)

    @jit.kernel
    def squares(values):
        for i in range(len(values)):
            values[i] = square(values[i])

    values, compiled = np.arange(4.0), []
    private.abort_compilation_at_exit()
    with private.on_compile(lambda: compiled.append(True)):
        squares(values)
    assert values.tolist() == [0, 1, 4, 9]
    assert bool(compiled) == (name not in EVENTS[:2])
    assert (time.perf_counter() > private.solving_time()) == (name not in EVENTS[::2])


def test_this_numba_has_every_option():
    expected = {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline", "pipeline_class"}
    assert set(numba_private.speed_options(inlined=True)) == expected


def test_exit_is_noticed_without_the_private_flag(monkeypatch):
    monkeypatch.delattr(threading, "_SHUTTING_DOWN")
    assert not python_is_exiting()
    monkeypatch.setattr(threading, "main_thread", lambda: SimpleNamespace(is_alive=lambda: False))
    assert python_is_exiting()
