"""Run calls on a ``concurrent.futures.Executor``, with progress and Ctrl-C."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, Future
from typing import TypeVar

from .workers import Workers

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_POLL_SECONDS = 0.1


def remotely(
    function: Callable[[Item], Answer], items: Sequence[Item], executor: Executor, workers: Workers
) -> Generator[Future[Answer]]:
    """Yield the futures in order, as they finish. When the caller stops, the rest are cancelled."""
    futures: list[Future[Answer]] = []
    try:
        futures.extend(executor.submit(function, item) for item in items)
        for future in futures:
            while True:
                try:
                    future.exception(timeout=_POLL_SECONDS)
                    break
                except TimeoutError:
                    workers.report(sum(each.done() for each in futures), len(futures))
            yield future
    finally:
        for future in futures:
            future.cancel()
