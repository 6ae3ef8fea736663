"""Showing progress: a bar in a terminal or a notebook, and occasional lines in a log."""

import datetime
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from rich import progress as bars
from rich.console import Console

from kernels.cancel import activity
from sweep.tasks.runner import Progress

_LOG_EVERY = 30.0  # seconds
_QUIET = 3.0  # seconds without a finished task, after which a running one is asked how far it is


class _Notes(Progress):
    def __init__(self, console: Console) -> None:
        self.console = console

    def note(self, message: str) -> None:
        self.console.print(message, markup=False, emoji=False, highlight=False, soft_wrap=True)


class _Timed(_Notes):
    """Estimates the time left from the work done in this run, not what an earlier one left."""

    def __init__(self, console: Console) -> None:
        super().__init__(console)
        self.stage, self.total, self.done, self.computed, self.began = "", 0, 0, 0, 0.0
        self.heard, self.crew = time.monotonic(), ""

    def begin(self, stage: str, total: int | None = None) -> None:
        self.stage, self.total, self.done, self.computed = stage, total or 0, 0, 0
        self.began = self.heard = time.monotonic()

    def advance(self, done: int, computed: bool = True) -> None:
        self.done += done
        self.computed += done * computed
        self.heard = time.monotonic()

    def workers(self, alive: int, queued: int | None) -> None:
        self.crew = f"{alive} worker{'s' * (alive != 1)} alive"
        self.crew += "" if queued is None else f", {queued} queued"

    def waiting(self, words: str) -> None:
        """No task has finished for a while. ``words`` say what one is doing."""

    @contextmanager
    def ticking(self) -> Iterator[Progress]:
        over = threading.Event()

        def tick() -> None:
            while not over.wait(1.0):
                if self.stage and time.monotonic() > self.heard + _QUIET:
                    self.waiting(activity())

        thread = threading.Thread(target=tick, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            over.set()
            thread.join()

    @property
    def left(self) -> str:
        if not self.computed:
            return ""
        seconds = (time.monotonic() - self.began) * (self.total - self.done) / self.computed
        return f"{datetime.timedelta(seconds=round(seconds))} left"


class _Log(_Timed):
    due, told, ended = 0.0, False, ""
    crew_due, crew_told = 0.0, ""

    def workers(self, alive: int, queued: int | None) -> None:
        super().workers(alive, queued)
        if self.crew != self.crew_told and time.monotonic() > self.crew_due:
            self.crew_due, self.crew_told = time.monotonic() + _QUIET, self.crew
            self.note(f"{self.crew}.")

    def begin(self, stage: str, total: int | None = None) -> None:
        super().begin(stage, total)
        self.due = self.began + 1.0
        if stage.startswith("Waiting"):
            self.note(f"{stage}.")

    def advance(self, done: int, computed: bool = True) -> None:
        super().advance(done, computed)
        if self.done == self.total:
            kept = 1 - self.computed / self.total
            words = f"{self.stage}: 100%" + (f" ({kept:.0%} was already stored)" if kept else "")
            if words != self.ended:  # several array groups may share a stage
                self.note(words)
            self.ended = words
        elif computed and time.monotonic() > self.due:
            self.due = time.monotonic() + _LOG_EVERY
            self.note(f"{self.stage}: {self.done / self.total:.0%}, {self.left}")

    def waiting(self, words: str) -> None:
        if (now := time.monotonic()) > max(self.due, self.heard + _LOG_EVERY / 3):
            self.due = now + _LOG_EVERY
            words = words or self.crew or "still working"
            self.note(f"{self.stage}: {words}, after {now - self.began:.0f} s")

    def compiling(self, active: bool) -> None:
        if active and not self.told:
            self.told = True
            self.note("Compiling, once for this model and machine.")


class _Bar(_Timed):
    def __init__(self, console: Console, bar: bars.Progress) -> None:
        super().__init__(console)
        self.bar, self.task = bar, bar.add_task("Starting", total=None, left="", crew="")

    def begin(self, stage: str, total: int | None = None) -> None:
        super().begin(stage, total)
        self.bar.remove_task(self.task)
        self.task = self.bar.add_task(stage, total=total, left="", crew=self.crew)

    def advance(self, done: int, computed: bool = True) -> None:
        super().advance(done, computed)
        self.bar.update(self.task, completed=self.done, left=self.left)

    def workers(self, alive: int, queued: int | None) -> None:
        super().workers(alive, queued)
        with suppress(KeyError):  # the stage has just changed
            self.bar.update(self.task, crew=self.crew)

    def waiting(self, words: str) -> None:
        with suppress(KeyError):  # the stage has just changed
            self.bar.update(self.task, left=words or self.left)

    def compiling(self, active: bool) -> None:
        self.bar.update(self.task, description="Compiling (once)" if active else self.stage)


class _Notebook(_Timed):
    """One line of HTML that is updated in place. rich's bar would need ipywidgets."""

    def __init__(self, console: Console) -> None:
        from IPython.display import display

        super().__init__(console)
        self.line = display({"text/plain": ""}, raw=True, display_id=True)

    def begin(self, stage: str, total: int | None = None) -> None:
        super().begin(stage, total)
        self.compiling(False)

    def advance(self, done: int, computed: bool = True) -> None:
        super().advance(done, computed)
        self.compiling(False)

    def compiling(self, active: bool) -> None:
        amount = f' value="{self.done}" max="{self.total}"' if self.total else ""
        words = "Compiling (once)" if active else self.stage
        self.show(f"{words} <progress{amount}></progress> {self.left} {self.crew}")

    def waiting(self, words: str) -> None:
        self.show(f"{self.stage} <progress></progress> {words} {self.crew}")

    def show(self, html: str) -> None:
        self.line.update({"text/html": html, "text/plain": ""}, raw=True)


@contextmanager
def shown(quiet: bool, log: bool) -> Iterator[Progress]:
    """Progress on stderr. Where no bar can be drawn, it is written as lines if ``log``."""
    console = Console(stderr=True)
    if console.is_jupyter and not quiet:
        notebook = _Notebook(console)
        try:
            with notebook.ticking():
                yield notebook
        finally:
            notebook.show("")
        return
    if quiet or not console.is_terminal:
        silent = Progress() if quiet else _Notes(console)
        with _Log(console).ticking() if log and not quiet else nullcontext(silent) as lines:
            yield lines
        return
    columns = (
        bars.SpinnerColumn(),
        "{task.description}",
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        "{task.fields[left]}",
        "{task.fields[crew]}",
    )
    bar = bars.Progress(*columns, console=console, transient=True, refresh_per_second=4)
    with bar, _Bar(console, bar).ticking() as progress:
        yield progress
