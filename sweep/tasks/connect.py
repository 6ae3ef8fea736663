"""Choosing where tasks run, and reaching a scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.errors import RunError, StudyError
from sweep.tasks.executors import Cluster, Executor, Threads


@contextmanager
def connected(workers: int | None, address: str | None, file: str | None) -> Iterator[Executor]:
    if not (address or file):
        yield Threads(workers)
        return
    from distributed import Client

    if file and not Path(file).is_file():  # dask would wait for it for ever
        problem = "there is no such file. Start the scheduler with --scheduler-file first."
        raise StudyError(problem, "--scheduler-file", file)
    try:
        client = Client(address, scheduler_file=file, set_as_default=False)
    except (ValueError, KeyError) as error:
        problem = f"{error}. An address looks like tcp://HOST:8786."
        raise StudyError(problem, "--scheduler", address or file or "") from None
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"No scheduler answers at {address or file}: {error}. Is it running?"
        ) from None
    with client:
        yield Cluster(client)
