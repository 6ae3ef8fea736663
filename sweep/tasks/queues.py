"""Talking to a batch system: submitting a job, asking after it, reading its log, cancelling it."""

import getpass
import re
import shlex
import subprocess
import tempfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

_ANSWER = 120.0  # seconds that a command of the batch system may take
_LOG_LINES = 12


@dataclass(frozen=True)
class State:
    over: bool  # it will run no more
    words: str  # the batch system's own


class Queue(Protocol):
    """``job`` is a dask-jobqueue Job. A command that fails raises OSError with its words."""

    def submit(self, job: Any) -> str:
        """The id of the new job."""

    def states(self) -> dict[str, State]:
        """The user's jobs that the system still lists."""

    def log(self, job: Any) -> str:
        """The end of what the job wrote, or "" if there is no log."""

    def cancel(self, jobs: Collection[Any]) -> None: ...


def _call(*command: str) -> str:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_ANSWER,
            check=False,
            start_new_session=True,  # out of reach of a second Ctrl-C
        )
    except FileNotFoundError:
        raise OSError(f"there is no command `{command[0]}` on this machine.") from None
    except subprocess.TimeoutExpired:
        raise OSError(f"`{command[0]}` gave no answer in {_ANSWER:.0f} s.") from None
    if done.returncode:
        words = f"{done.stderr}\n{done.stdout}".strip()
        raise OSError(words or f"`{command[0]}` ended with status {done.returncode}.")
    return done.stdout


def _ending(content: bytes) -> str:
    return "\n".join(content.decode(errors="replace").strip().splitlines()[-_LOG_LINES:])


@dataclass(frozen=True)
class Batch:
    """A system by how it lists jobs: a line for each, which begins with the id."""

    listing: tuple[str, ...]  # the command, less the user's name
    column: int  # that of the state
    over: str  # a pattern for the states of a job that will run no more

    def submit(self, job: Any) -> str:
        with job.job_file() as script:
            answer = _call(*shlex.split(job.submit_command), script)
        # A site's wrapper may print a notice, with numbers, before the answer.
        for line in reversed(answer.splitlines()):
            if found := re.match(r"(?:Submitted batch job |Your job |\s*)(\d+)(?:[.; ]|$)", line):
                return found[1]
        if found := re.search(job.job_id_regexp, answer):
            return found["job_id"]
        raise OSError(f"`{job.submit_command}` gave no job id, but: {answer.strip()}")

    def states(self) -> dict[str, State]:
        states = {}
        for line in _call(*self.listing, getpass.getuser()).splitlines():
            fields = line.split()
            if (found := re.match(r"\s*(\d+)[.\s]", line)) and len(fields) > abs(self.column):
                state = fields[self.column]
                states[found[1]] = State(bool(re.fullmatch(self.over, state)), " ".join(fields))
        return states

    def log(self, job: Any) -> str:
        number, name, endings = job.job_id, re.escape(job.job_name), []
        pattern = rf"(slurm|{name})-{number}\.(out|err)|{name}\.[oe]{number}|{number}\..*(OU|ER)"
        with suppress(OSError):
            for path in sorted(Path(job.log_directory or ".").iterdir()):
                if re.fullmatch(pattern, path.name):
                    endings.append(f"{path} ends:\n{_ending(path.read_bytes())}")
        return "\n".join(endings)

    def cancel(self, jobs: Collection[Any]) -> None:
        for job in list(jobs)[:1]:
            _call(*shlex.split(job.cancel_command), *(each.job_id for each in jobs))


class Processes:
    """Jobs as processes of this machine."""

    def __init__(self) -> None:
        self._started: dict[str, tuple[subprocess.Popen[bytes], Any]] = {}

    def submit(self, job: Any) -> str:
        log = tempfile.TemporaryFile()  # noqa: SIM115 (it is closed when the job is cancelled)
        command = shlex.split(job.job_script())
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self._started[str(process.pid)] = process, log
        return str(process.pid)

    def states(self) -> dict[str, State]:
        return {
            number: State(process.poll() is not None, f"exit status {process.returncode}")
            for number, (process, _) in list(self._started.items())
        }

    def log(self, job: Any) -> str:
        log = self._started[job.job_id][1]
        log.seek(0)
        return _ending(log.read())

    def cancel(self, jobs: Collection[Any]) -> None:
        for job in jobs:
            process, log = self._started.pop(job.job_id)
            process.kill()
            process.wait()
            log.close()


_SYSTEMS = {
    "slurm": Batch(
        ("squeue", "--noheader", "--all", "--states=all", "--format=%i %T (%r)", "--user"),
        1,
        "BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT",
    ),
    "pbs": Batch(("qstat", "-u"), -2, "[CFX]"),
    "sge": Batch(("qstat", "-u"), 4, "E.*"),
}


def queue_of(system: str) -> Queue:
    return Processes() if system == "local" else _SYSTEMS[system]
