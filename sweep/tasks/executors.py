"""What runs tasks, a bounded number at a time: see `local` and `cluster`."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np

Task = Callable[[Any], Any]
Receiver = Callable[[Any, Any], None]


class Executor(Protocol):
    def map(self, task: Task, items: Iterable[Any], receive: Receiver) -> None:
        """Run ``task(item)`` for each item, and call ``receive(item, result)`` in this thread."""


def gathered(
    executor: Executor,
    task: Task,
    items: Sequence[Any],
    finished: Callable[[int], None] = lambda _: None,
) -> list[Any]:
    """The results of ``task`` for each item, in order. ``finished`` hears each one's position."""
    results: list[Any] = [None] * len(items)

    def receive(numbered: tuple[int, Any], result: Any) -> None:
        results[numbered[0]] = result
        finished(numbered[0])

    executor.map(functools.partial(_numbered, task), enumerate(items), receive)
    return results


@np.errstate(all="ignore")
def _numbered(task: Task, numbered: tuple[int, Any]) -> Any:
    return task(numbered[1])
