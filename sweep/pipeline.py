"""The way from a study to its store: check the output, run each analysis, draw."""

import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from kernels import drivers
from kernels.codegen import cache
from sweep.errors import RunError
from sweep.report.publish import LIBRARIES, Published, publish
from sweep.store.format import SMALL
from sweep.store.lock import Lease
from sweep.store.output import Output
from sweep.store.plan import Plan
from sweep.study.study import Study
from sweep.tasks import display
from sweep.tasks.connect import Where
from sweep.tasks.executors import gathered
from sweep.tasks.handshake import Handshake
from sweep.tasks.local import Local
from sweep.tasks.runner import Progress, Runner

if TYPE_CHECKING:
    import xarray as xr


def run(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    figures: bool = True,
    quiet: bool = False,
) -> "xr.DataTree":
    """Run a study, or finish it if part of it is already stored.

    Parameters
    ----------
    study
        The path of a study file, its tables as a dict, or a `Study`.
    out
        The folder or fsspec URL to write to. By default ``results/<study name>``.
    client
        A ``distributed.Client`` to run the tasks. By default they run on the study's
        ``[cluster]`` if it has one, and else on this machine.
    workers
        How many tasks run at once. By default, one for each core.
    overwrite
        Remove the results that ``out`` holds, and compute anew. Without it, those of a different
        study move to a numbered folder in ``out``.
    figures
        Draw the figures and the report.
    quiet
        Show no progress.

    Returns
    -------
    xarray.DataTree
        The results. Large ones are read from the store when they are used.

    Raises
    ------
    StudyError
        If the study or an argument is wrong. Nothing has been written.
    RunError
        If the run could not finish. What was finished is kept.
    """
    from sweep.store.reader import read  # xarray is slow to import, and the command may need none

    study = study if isinstance(study, Study) else Study(study)
    where, output = Where(workers, client), destination(study, out)
    with closing(Local(workers)) as local, display.shown(quiet, log=False) as progress:
        if figures:  # they are always worth sharing
            local.prepare(__name__)
        execute(study, output, where, local, progress, overwrite, figures)
    results = read(output)
    return results.load() if results.nbytes < SMALL else results  # then they outlast their store


def destination(study: Study, out: str | os.PathLike[str] | None) -> Output:
    return Output(Path("results", study.name) if out is None else out)


def execute(
    study: Study,
    output: Output,
    where: Where,
    local: Local,
    progress: Progress,
    overwrite: bool,
    figures: bool,
) -> Published | None:
    """Bring the store up to date, and with ``figures`` what is drawn from it."""
    with _explained(output):
        size = sum(table.part("compute").size(study) for table in study.tables.analyses().values())
        Plan(study, output, overwrite).check(size, figures)  # before anything is created
        with output.locked() as lease, closing(local):  # no worker outlasts the lock
            local.handshake, local.wanted_later = Handshake(lease), LIBRARIES * figures
            _compute(Plan(study, output, overwrite), output, lease, where, local, progress)
            if not figures:
                return None
            progress.begin("Drawing")
            return publish(output, functools.partial(gathered, local))


def redraw(output: Output) -> Published:
    """It takes no lock, so that a run can be looked at as it goes. Workers only read the store."""
    workers = None if output.local else 1  # what a URL names may be known to this process alone
    with _explained(output), closing(Local(workers)) as local:
        return publish(output, functools.partial(gathered, local))


@contextmanager
def _explained(output: Output) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{error.filename or output.shown}: {error.strerror or error}. What was finished is "
            "kept: mend this, and the same run will go on from there."
        ) from error


def _compute(
    plan: Plan, output: Output, lease: Lease, where: Where, local: Local, progress: Progress
) -> None:
    study = plan.study
    # Checking a finished store is not worth a wait in the queue.
    jobs = study.tables.cluster if plan.undone else None
    with where.connected(jobs, lease, progress, local) as executor:
        lease.confirm()
        plan.begin(progress.note)
        shared = plan.outputs, executor, progress, study.grid.dimensions, lease, study.whole.names
        steps = [
            (table.part("compute"), Runner(output.data, plan.owners[name], *shared))
            for name, table in plan.asked.items()
        ]
        # The matrices are small: threads in BLAS would only fight the tasks for the cores.
        with (
            cache.announcing(progress.compiling),
            threadpool_limits(1, "blas"),
            np.errstate(all="ignore"),
            ExitStack() as begun,
        ):
            for step, own in steps:
                if hasattr(step, "alongside"):
                    begun.enter_context(step.alongside(study, own))
            if executor is local:
                needed = [name for step, _ in steps for name in getattr(step, "DRIVERS", ())]
                executor.map(drivers.compile_driver, drivers.uncompiled(needed), lambda *_: None)
            for step, own in steps:
                step.run(study, own)
    lease.confirm()
    if jobs:  # those that ended in the middle of a write
        output.tidy()
    plan.finish()
