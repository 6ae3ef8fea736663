"""From a study's [cluster] to a scheduler and job scripts, which dask-jobqueue writes."""

import math
import re
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from sweep.errors import StudyError
from sweep.study import schema


def _jobqueue() -> Any:
    """On import, dask-jobqueue makes Ctrl-C exit with status 0, as if the run had finished."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue.local
    except ImportError:
        problem = 'it needs dask-jobqueue. In sweep\'s folder, run: pip install ".[cluster]"'
        raise StudyError(problem, "cluster") from None
    finally:
        if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def job_cluster(jobs: schema.Cluster) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Shell text comes only from dask's configuration."""
    dask_jobqueue = _jobqueue()
    scheduler = dict(_setting(jobs, "scheduler-options") or {})
    scheduler.setdefault("dashboard_address", "127.0.0.1:0")
    # One process for each core: judging cells holds the GIL for part of the time.
    options: dict[str, Any] = {"cores": jobs.cores, "processes": jobs.cores, "memory": jobs.memory}
    # What is configured may be a command of several words, unless it names a file.
    python = _setting(jobs, "python") or sys.executable
    options["python"] = shlex.quote(python) if Path(python).is_file() else python
    if jobs.system == "local":
        scheduler["host"] = "127.0.0.1"
        extra = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        options |= {"processes": 1, "nanny": False, "worker_extra_args": extra}
        return dask_jobqueue.local.LocalCluster(scheduler_options=scheduler, **options)
    walltime = jobs.walltime or _setting(jobs, "walltime")
    options |= {"queue": jobs.queue, "walltime": walltime and _without_days(str(walltime))}
    options |= _sge_requests(jobs) if jobs.system == "sge" else {"account": jobs.account}
    return getattr(dask_jobqueue, f"{jobs.system.upper()}Cluster")(
        scheduler_options=scheduler, **options
    )


def _setting(jobs: schema.Cluster, name: str) -> Any:
    return dask.config.get(f"jobqueue.{jobs.system}.{name}", None)


def _without_days(walltime: str) -> str:
    """Only Slurm knows 2-00:00:00, and all know 48:00:00."""
    parts = re.fullmatch(r"(\d+)-(\d+)(:\d\d:\d\d)", walltime)
    return f"{24 * int(parts[1]) + int(parts[2]):02}{parts[3]}" if parts else walltime


def _sge_requests(jobs: schema.Cluster) -> dict[str, Any]:
    """dask-jobqueue asks SGE for no cores and no memory. Sites name them, so theirs come first."""
    directives = list(_setting(jobs, "job-extra-directives") or _setting(jobs, "job-extra") or [])
    given = " ".join([*directives, _setting(jobs, "resource-spec") or ""])
    if jobs.cores > 1 and "-pe" not in given.split():
        directives.append(f"-pe smp {jobs.cores}")
    if not re.search(r"\w*(mem|rss|h_data)\w*=", given):
        for_a_slot = math.ceil(parse_bytes(jobs.memory) / jobs.cores / 2**20)
        directives.append(f"-l mem_free={for_a_slot}M")
    return {"project": jobs.account, "job_extra_directives": directives}
