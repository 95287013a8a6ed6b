"""Run calls on a ``concurrent.futures.Executor``, with progress and Ctrl-C."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, Future
from typing import TypeVar

from .workers import Workers

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Seconds between updates of the progress bar. A judgement: often enough to look alive.
_POLL_SECONDS = 0.1


def remotely(
    function: Callable[[Item], Answer], items: Sequence[Item], executor: Executor, workers: Workers
) -> Generator[Future[Answer]]:
    """Submit ``function(item)`` for each item, and yield the finished futures in the items' order.

    ``workers`` shows the progress. When the caller closes this generator, the futures that have not
    started are cancelled.
    """
    futures: list[Future[Answer]] = []
    try:
        for item in items:
            futures.append(executor.submit(function, item))
        for future in futures:
            while True:
                try:
                    # Unlike ``result``, this waits without raising the function's own error.
                    future.exception(timeout=_POLL_SECONDS)
                    break
                except TimeoutError:
                    finished = sum(each.done() for each in futures)
                    workers.report(finished, len(futures))
            yield future
    finally:
        for future in futures:
            future.cancel()
