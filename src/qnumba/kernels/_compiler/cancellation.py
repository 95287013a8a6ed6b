"""What a running kernel shares with other threads.

Python can't interrupt compiled code. So a long kernel runs on a thread of its own and is handed
``progress``, two integers: it adds the work it has done to one, and returns when the other is set.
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
JOBS_PER_CHECK = 65536  # In a recurrence over the population: about a millisecond.

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
# Calling it by name, not by address, keeps its callers fit for the disk cache.
binding.add_symbol("qnumba_yield", ctypes.cast(_yield, ctypes.c_void_p).value)


def new_progress() -> Ints:
    """Progress with nothing done and no stop, padded against false sharing."""
    return np.zeros(16, np.int64)


def _cell(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@native(types.int64, lambda c, b, s, a: b.load_atomic(_cell(c, b, s, a), "acquire", 8))
def load_acquire(cells: Ints, i: int) -> int:
    """Read a cell, and with it everything written before it was published."""
    return int(cells[i])


def _emit_publish(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store_atomic(arguments[2], _cell(context, builder, signature, arguments), "release", 8)


@native(types.none, _emit_publish)
def store_release(cells: Ints, i: int, value: int) -> None:
    """Write a cell, after everything written so far."""
    cells[i] = value


def _emit_ticket(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    cell = _cell(context, builder, signature, arguments)
    return builder.atomic_rmw("add", cell, ir.IntType(64)(1), "monotonic")


@native(types.int64, _emit_ticket)
def fetch_and_increment(cells: Ints, i: int) -> int:
    """Return a cell's value and add one to it, in one step."""
    cells[i] += 1
    return int(cells[i]) - 1


def _emit_yield(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
    kind = ir.FunctionType(ir.IntType(32), [])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "qnumba_yield"), [])


@native(types.none, _emit_yield)
def yield_thread() -> None:
    """Offer this core to a thread that has work to do."""
    _yield()


@inline
def stopped(progress: Ints, work: int) -> bool:
    """Report work done, and learn whether to give up."""
    progress[DONE] += work
    return load_acquire(progress, STOP) != 0
