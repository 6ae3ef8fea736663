"""Where tasks run: here, on a scheduler that is there, or on jobs that a study asks for."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.errors import RunError, StudyError
from sweep.store.lock import Lease
from sweep.study import schema
from sweep.tasks.cluster import Cluster
from sweep.tasks.executors import Executor
from sweep.tasks.jobs import Jobs
from sweep.tasks.runner import Progress
from sweep.tasks.scripts import job_cluster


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
                "it counts local workers: give 1 or more, and no scheduler.", "workers"
            )
        if self.file and not Path(self.file).is_file():  # dask would wait for it for ever
            problem = "there is no such file. Start the scheduler with --scheduler-file first."
            raise StudyError(problem, "--scheduler-file", self.file)

    @contextmanager
    def connected(
        self, table: schema.Cluster | None, lease: Lease, progress: Progress, local: Executor
    ) -> Iterator[Executor]:
        """Jobs that are started here are cancelled at the end, however it comes."""
        with ExitStack() as stack:
            client, jobs = self.client, None
            if client is None and (self.address or self.file):
                client = stack.enter_context(self._client(self.address))
            elif client is None and table and not self.workers:
                scheduler = stack.enter_context(job_cluster(table))
                client = stack.enter_context(self._client(scheduler))
                jobs = Jobs(scheduler, table, progress.note)
                stack.callback(jobs.close)
                jobs.start()
            if client is None:
                yield local
            else:
                yield stack.enter_context(Cluster(client, lease, jobs).watched(progress))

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
