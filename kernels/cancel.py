"""Stopping and hearing tasks that run on threads, which cannot be interrupted from outside."""

import threading
from collections.abc import Callable
from typing import Any

_local = threading.local()
_doing: dict[int, Callable[[], str]] = {}


class CancelledError(Exception):
    """The run that this task belongs to has ended."""


def checkpoint(doing: Callable[[], str] | None = None) -> None:
    """Long tasks call this several times a second. ``doing`` says how far they have come."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError
    if stop is not None and doing:
        _doing[threading.get_ident()] = doing


def activity() -> str:
    """What one of the running tasks last said."""
    return next((doing() for doing in list(_doing.values())), "")


def stoppable(stop: threading.Event, function: Callable[[Any], Any], item: Any) -> Any:
    """Call ``function`` so that its checkpoints see ``stop``."""
    _local.stop = stop
    try:
        checkpoint()
        return function(item)
    finally:
        _local.stop = None
        _doing.pop(threading.get_ident(), None)
