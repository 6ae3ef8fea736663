"""The way from a study to its store: check the output, run each analysis, draw."""

import functools
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from kernels import drivers
from kernels.codegen import cache
from sweep.errors import RunError, located
from sweep.store import identity, layout, names
from sweep.store.format import FORMAT_VERSION, study_in
from sweep.store.lock import Lease
from sweep.store.output import Output
from sweep.study.schema import ANALYSES
from sweep.study.study import Study, with_options
from sweep.tasks import display
from sweep.tasks.connect import Where
from sweep.tasks.executors import gathered
from sweep.tasks.handshake import Handshake
from sweep.tasks.local import Local
from sweep.tasks.runner import Progress, Runner

if TYPE_CHECKING:
    import xarray as xr

    from sweep.report.blocks import Section

Drawn = tuple[list[str], list["Section"]]  # the names of the files, and the findings
_SIMULATING = ("laps", "values")
_DRIVERS = {
    "integrate": _SIMULATING,
    "sensitivity": _SIMULATING,
    "equilibria": ("roots", "values"),
    "basins": (*_SIMULATING, "roots"),
    "continuation": (
        *_SIMULATING,
        "roots",
        "steady",
        "intervals",
        "arcs",
        "nodes",
        "scaled",
        "samples",
        "weights",
    ),
}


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
        Replace the results that ``out`` holds. Without it, a different study is refused.
    figures
        Draw the figures and the report.
    quiet
        Show no progress.

    Returns
    -------
    xarray.DataTree
        The results. Values are read from the store when they are used.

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
    with display.shown(quiet, log=False) as progress:
        execute(study, output, where, progress, overwrite, figures)
    return read(output)


def destination(study: Study, out: str | os.PathLike[str] | None) -> Output:
    return Output(Path("results", study.name) if out is None else out)


def execute(
    study: Study,
    output: Output,
    where: Where,
    progress: Progress,
    overwrite: bool,
    figures: bool,
) -> Drawn | None:
    """Bring the store up to date, and with ``figures`` what is drawn from it."""
    steps = [analysis.computation() for analysis in study.tables.analyses().values()]
    with _explained(output):
        with located(file=output.shown):
            output.check_room(sum(step.size(study) for step in steps))
        study = study if overwrite else _with_stored_defaults(study, output)
        _resolved(study, output, overwrite)  # refuse before anything is created
        with output.locked() as lease, closing(Local(where.workers, Handshake(lease))) as local:
            _compute(study, steps, output, lease, where, local, progress, overwrite)
            if not figures:
                return None
            progress.begin("Drawing")
            return _draw(output, local)


def redraw(output: Output) -> Drawn:
    """It takes no lock, so that a run can be looked at as it goes. Workers only read the store."""
    workers = None if output.local else 1  # what a URL names may be known to this process alone
    with _explained(output), closing(Local(workers, Handshake(None))) as local:
        return _draw(output, local)


@contextmanager
def _explained(output: Output) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{error.filename or output.shown}: {error.strerror or error}. What was finished is "
            "kept: mend this, and the same command will go on from there."
        ) from error


def _draw(output: Output, local: Local) -> Drawn:
    local.prepare("sweep.report.publish")
    from sweep.report.publish import publish  # matplotlib is slow to import

    return publish(output, functools.partial(gathered, local))


def _compute(
    study: Study,
    steps: list[ModuleType],
    output: Output,
    lease: Lease,
    where: Where,
    local: Local,
    progress: Progress,
    overwrite: bool,
) -> None:
    resolved, stored = _resolved(study, output, overwrite), output.attributes() or {}
    asked, finished = (
        set(study.tables.analyses()),
        set() if overwrite else set(stored.get("finished", "").split()),
    )
    axes = study.grid.dimensions
    renamed = names.renamed_in(stored) if stored and not overwrite else names.escaped(axes)
    # Checking a finished store is not worth a wait in the queue.
    jobs = None if asked <= finished else study.tables.cluster
    with where.connected(jobs, lease, progress, local) as executor:
        lease.confirm()
        if overwrite and stored:
            layout.abandon(output.data)
            output.clear()
        output.tidy()
        layout.begin(output.data, resolved, sorted(finished - asked), renamed)
        inherited = not overwrite and stored.get("format_version", FORMAT_VERSION) < FORMAT_VERSION
        runner = Runner(
            output.data,
            identity.fingerprint(resolved),
            executor,
            progress,
            axes,
            renamed,
            lease,
            inherited,
        )
        # The matrices are small: threads in BLAS would only fight the tasks for the cores.
        with (
            cache.announcing(progress.compiling),
            threadpool_limits(1, "blas"),
            np.errstate(all="ignore"),
            ExitStack() as begun,
        ):
            for step in (step for step in steps if hasattr(step, "alongside")):
                begun.enter_context(step.alongside(study, runner))
            if executor is local:
                needed = [name for table in asked - finished for name in _DRIVERS.get(table, ())]
                executor.map(drivers.compile_driver, drivers.uncompiled(needed), lambda *_: None)
            for step in steps:
                step.run(study, runner)
    lease.confirm()
    if jobs:  # those that ended in the middle of a write
        output.tidy()
    layout.finish(
        output.data, sorted(finished | asked), finished | asked >= resolved.keys() & set(ANALYSES)
    )


def _with_stored_defaults(study: Study, output: Output) -> Study:
    """The same file must still fit the store that it made, though a default has changed since."""
    stored = output.attributes()
    if stored is None:
        return study
    defaults = identity.former_defaults(stored["format_version"], study_in(stored))
    return with_options(study, defaults)


def _resolved(study: Study, output: Output, overwrite: bool) -> dict[str, Any]:
    """The study as the store will hold it."""
    stored = output.attributes()
    if stored is None or overwrite:
        return study.to_dict()
    resolved = identity.merged(study_in(stored), study.to_dict(), output.shown)
    names.check_fit(output.data, study.grid.dimensions, stored, study.tables.analyses())
    return resolved
