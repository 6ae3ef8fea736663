"""A second process that gets ready for its part while this one is busy with another."""

import importlib
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from sweep.errors import RunError

_POLL = 0.1  # seconds


@contextmanager
def aside(fork: bool, modules: Sequence[str]) -> Iterator[Callable[..., Any]]:
    """Gives ``call(module, name, *arguments)``, which may be used once.

    With ``fork`` it runs in a process that has meanwhile imported ``modules``, and else here.
    """
    if not fork:
        yield _called
        return
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, modules, os.getpid()))
    process.start()
    theirs.close()

    def call(*request: Any) -> Any:
        try:
            ours.send(request)
            result, error = ours.recv()
        except (EOFError, ConnectionError):
            raise RunError(
                "Drawing was killed, most likely for lack of memory. The results are kept: "
                "the same command will go on from there, and needs less with --workers 1."
            ) from None
        if error:
            raise error
        return result

    try:
        yield call
    finally:
        process.kill()
        process.join()
        ours.close()


def _called(module: str, name: str, *arguments: Any) -> Any:
    return getattr(importlib.import_module(module), name)(*arguments)


def _serve(connection: Any, modules: Sequence[str], parent: int) -> None:
    leave_signals_to_parent()
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    with suppress(Exception):  # it is raised again where the module is needed
        for name in modules:
            importlib.import_module(name)
    request = connection.recv()
    try:
        connection.send((_called(*request), None))
    except Exception as error:
        error.add_note(traceback.format_exc())
        connection.send((None, error))


def leave_signals_to_parent() -> None:
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the run itself answers Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL)
    os._exit(1)
