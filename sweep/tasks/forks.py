"""Forks of a process that is ours alone: in another's, threads could hold locks."""

import functools
import gc
import importlib
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from sweep.errors import RunError

_POLL = 0.2  # seconds


@contextmanager
def _forked(work: Callable[[Any], Any]) -> Iterator[Callable[..., Any]]:
    """A fork runs ``work(connection)``. What is given sends it any words, and waits for the end."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(work, theirs, os.getpid()))
    gc.freeze()  # or the collectors would copy the memory that the two share
    process.start()
    theirs.close()

    def result(*words: Any) -> Any:
        try:
            if words:
                ours.send(words)
            found, error = ours.recv()
        except (EOFError, ConnectionError):
            raise RunError(
                "Drawing was killed, most likely for lack of memory. The results are kept: "
                "the same command will go on from there, and needs less with --workers 1."
            ) from None
        if error:
            raise error
        return found

    try:
        yield result
    finally:
        process.kill()
        process.join()
        ours.close()


def _serve(work: Callable[[Any], Any], connection: Any, parent: int) -> None:
    belong_to(parent)
    try:
        connection.send((work(connection), None))
    except Exception as error:
        error.add_note(traceback.format_exc())
        connection.send((None, error))


def belong_to(run: int, meanwhile: Callable[[], None] = lambda: None) -> None:
    """Leave Ctrl-C to the process ``run``, and do not outlive it."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    starter = os.getppid()

    def watch() -> None:
        while os.getppid() == starter and psutil.pid_exists(run):
            time.sleep(_POLL)
            meanwhile()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def aside(fork: bool, modules: Sequence[str]) -> Iterator[Callable[..., Any]]:
    """Gives ``call(module, name, *arguments)``, which may be used once.

    With ``fork`` it runs in a process that has meanwhile imported ``modules``. Else it runs here.
    """

    def serve(connection: Any) -> Any:
        with suppress(Exception):  # it is raised again where the module is needed
            for name in modules:
                importlib.import_module(name)
        return _called(*connection.recv())

    with ExitStack() as stack:
        yield stack.enter_context(_forked(serve)) if fork else _called


def _called(module: str, name: str, *arguments: Any) -> Any:
    return getattr(importlib.import_module(module), name)(*arguments)


def side_by_side(jobs: Sequence[Callable[[], Any]], workers: int) -> list[Any]:
    """The results of up to 256 jobs. This process and its forks each take the next in turn."""
    turns, filling = os.pipe()
    os.write(filling, bytes(range(len(jobs))))
    os.close(filling)

    def work(*_: Any) -> dict[int, Any]:
        taken = iter(functools.partial(os.read, turns, 1), b"")
        return {k: jobs[k]() for k in map(ord, taken)}

    with ExitStack() as stack:
        stack.callback(os.close, turns)
        others = [stack.enter_context(_forked(work)) for _ in range(min(workers, len(jobs)) - 1)]
        found = work()
        for theirs in others:
            found |= theirs()
    return [found[k] for k in range(len(jobs))]
