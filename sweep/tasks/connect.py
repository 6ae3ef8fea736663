"""Where tasks run: on threads, on a scheduler that is there, or on jobs that a study asks for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask

from sweep.errors import RunError, StudyError
from sweep.study import schema
from sweep.tasks.executors import Cluster, Executor, Threads


@dataclass(frozen=True)
class Where:
    """What the caller asked for. Any of these takes the place of the study's [cluster]."""

    workers: int | None = None
    client: Any = None
    address: str | None = None
    file: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and (
            self.workers < 1 or self.client or self.address or self.file
        ):
            raise StudyError(
                "it counts local threads: give 1 or more, and no scheduler.", "workers"
            )
        if self.file and not Path(self.file).is_file():  # dask would wait for it for ever
            problem = "there is no such file. Start the scheduler with --scheduler-file first."
            raise StudyError(problem, "--scheduler-file", self.file)

    @contextmanager
    def connected(self, jobs: schema.Cluster | None) -> Iterator[Executor]:
        """Jobs that are started here are cancelled at the end, however it comes."""
        with ExitStack() as stack:
            if self.client is not None:
                yield Cluster(self.client)
            elif self.address or self.file:
                yield Cluster(stack.enter_context(self._client(self.address)))
            elif jobs and not self.workers:
                yield Cluster(
                    stack.enter_context(self._client(stack.enter_context(_submitted(jobs))))
                )
            else:
                yield Threads(self.workers)

    def _client(self, address: Any) -> Any:
        from distributed import Client

        try:
            return Client(address, scheduler_file=self.file, set_as_default=False)
        except (ValueError, KeyError) as error:
            problem = f"{error}. An address looks like tcp://HOST:8786."
            raise StudyError(problem, "--scheduler", self.address or self.file or "") from None
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"No scheduler answers at {address or self.file}: {error}. Is it running?"
            ) from None


def job_cluster(jobs: schema.Cluster) -> Any:
    """A dask-jobqueue cluster with no jobs yet. Shell text comes only from dask's configuration."""
    try:
        import dask_jobqueue.local
    except ImportError:
        problem = 'it needs dask-jobqueue. In sweep\'s folder, run: pip install ".[cluster]"'
        raise StudyError(problem, "cluster") from None

    scheduler = dict(dask.config.get(f"jobqueue.{jobs.system}.scheduler-options", {}))
    scheduler.setdefault("dashboard_address", "127.0.0.1:0")
    # One process for each core: judging cells holds the GIL for part of the time.
    options: dict[str, Any] = {"cores": jobs.cores, "processes": jobs.cores, "memory": jobs.memory}
    if jobs.system == "local":
        scheduler["host"] = "127.0.0.1"
        extra = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        options |= {"processes": 1, "nanny": False, "worker_extra_args": extra}
        return dask_jobqueue.local.LocalCluster(scheduler_options=scheduler, **options)
    account = "project" if jobs.system == "sge" else "account"
    options |= {"queue": jobs.queue, "walltime": jobs.walltime, account: jobs.account}
    return getattr(dask_jobqueue, f"{jobs.system.upper()}Cluster")(
        scheduler_options=scheduler, **options
    )


@contextmanager
def _submitted(jobs: schema.Cluster) -> Iterator[Any]:
    with job_cluster(jobs) as cluster:
        try:
            cluster.scale(jobs=jobs.jobs)
            cluster.sync(cluster._correct_state)  # or a refused job would only be logged
        except (OSError, RuntimeError) as error:
            cluster.worker_spec.clear()
            raise RunError(
                f"The {jobs.system} jobs could not be submitted: {error}\n"
                "Check [cluster], or run here with --workers."
            ) from None
        yield cluster
