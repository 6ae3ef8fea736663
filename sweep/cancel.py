"""Stopping tasks that run on threads, which cannot be interrupted from outside."""

import threading
from collections.abc import Callable
from typing import Any

_local = threading.local()


class CancelledError(Exception):
    """The run that this task belongs to has ended."""


def checkpoint() -> None:
    """Long tasks call this about once a second."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


def stoppable(stop: threading.Event, function: Callable[[Any], Any], item: Any) -> Any:
    """Call ``function`` so that its checkpoints see ``stop``."""
    _local.stop = stop
    try:
        checkpoint()
        return function(item)
    finally:
        _local.stop = None
