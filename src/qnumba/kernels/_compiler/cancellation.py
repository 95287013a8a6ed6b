"""What a running kernel shares with other threads.

Python can't interrupt compiled code. So a long kernel runs on a thread of its own, and is handed an
array of integers called ``progress``. The kernel adds the work that it has done to the entry DONE,
and returns when another thread sets the entry STOP.
"""

import ctypes
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from .array_types import Ints
from .decorators import inline
from .intrinsics import native

STOP, DONE = 0, 1
# The jobs between two looks at STOP, in a recurrence over the population: about a millisecond.
JOBS_PER_CHECK = 65536
# The integers in a ``progress``. Two cache lines' worth keep threads from sharing a line.
_PADDED_SIZE = 16
_CELL_BYTES = 8

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
# Calling that function by name, not by address, keeps its callers fit for the disk cache.
binding.add_symbol("qnumba_yield", ctypes.cast(_yield, ctypes.c_void_p).value)


def new_progress() -> Ints:
    """Return a ``progress`` array with no work done, and no stop asked for."""
    return np.zeros(_PADDED_SIZE, np.int64)


def _cell_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of ``cells[i]``, for a call whose first arguments are ``cells`` and i."""
    cells = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(cells.data, [arguments[1]])


def _emit_load_acquire(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit an atomic read of ``cells[i]``, for a call whose arguments are ``cells`` and i."""
    cell = _cell_address(context, builder, signature, arguments)
    return builder.load_atomic(cell, "acquire", _CELL_BYTES)


@native(types.int64, _emit_load_acquire)
def load_acquire(cells: Ints, i: int) -> int:
    """Read cell i. Later reads see all that was written before the cell's ``store_release``."""
    return int(cells[i])


def _emit_store_release(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit an atomic ``cells[i] = value``, for a call with those three arguments."""
    cell = _cell_address(context, builder, signature, arguments)
    builder.store_atomic(arguments[2], cell, "release", _CELL_BYTES)


@native(types.none, _emit_store_release)
def store_release(cells: Ints, i: int, value: int) -> None:
    """Write a value in cell i, after everything that this thread has written so far."""
    cells[i] = value


def _emit_increment(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit an atomic addition of 1 to a cell, whose result is the cell's old value.

    The ``arguments`` are an array of 64-bit integers, and the index of the cell in it.
    """
    cell = _cell_address(context, builder, signature, arguments)
    return builder.atomic_rmw("add", cell, ir.IntType(64)(1), "monotonic")


@native(types.int64, _emit_increment)
def fetch_and_increment(cells: Ints, i: int) -> int:
    """Return cell i's value and add one to it, in a step that no other thread can split."""
    cells[i] += 1
    return int(cells[i]) - 1


def _emit_yield(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
    """Emit a call of the system's function that gives way to another thread."""
    kind = ir.FunctionType(ir.IntType(32), [])
    function = cgutils.get_or_insert_function(builder.module, kind, "qnumba_yield")
    builder.call(function, [])


@native(types.none, _emit_yield)
def yield_thread() -> None:
    """Offer this core to a thread that has work to do."""
    _yield()


@inline
def stopped(progress: Ints, work: int) -> bool:
    """Add some work to the work done, and return whether the kernel has been asked to stop.

    ``progress`` is an array that other threads share. They read its entry DONE, and set its entry
    STOP. ``work`` is what has been done since the last call, in whatever unit the kernel counts.
    """
    progress[DONE] += work
    return load_acquire(progress, STOP) != 0
