"""Making sure that each worker runs this very sweep and can reach the output, before it works."""

import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from sweep.errors import RunError
from sweep.store.files import Files
from sweep.store.lock import Lease, holder
from sweep.version import __version__


def _code() -> str:
    """Between releases, the version number does not tell one commit from another."""
    hashed, top = hashlib.sha256(), Path(__file__).parents[2]
    sources = (path for package in ("sweep", "kernels") for path in (top / package).rglob("*.py"))
    for name in sorted(path.relative_to(top).as_posix() for path in sources):
        # Python cannot import what editors and macOS leave beside a module.
        if all(part.isidentifier() for part in name.removesuffix(".py").split("/")):
            hashed.update(f"{name}\0".encode() + (top / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({hashed.hexdigest()[:12]})"


CODE = _code()  # on import: a process goes on with what it has loaded, though the files change


@dataclass(frozen=True)
class _Call:
    """Is made by unpickling. Sent as bytes, it lets a worker without sweep fail and say why."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


class Handshake:
    """What a run expects of its workers. Without a lease, only the same code."""

    def __init__(self, lease: Lease | None) -> None:
        self.terms = (CODE, lease.root, lease.token) if lease else (CODE, "", "")

    def fault(self) -> str:
        """Why this process cannot take part; nothing, if it can."""
        return _fault(*self.terms)

    def check(self, client: Any) -> None:
        """Look at the workers that are there now."""
        asked = pickle.dumps(_Call(_fault, self.terms))
        answers = client.run(functools.partial(pickle.loads, asked), on_error="return")
        faults = {
            worker: answer if isinstance(answer, str) else f"it cannot load this sweep: {answer}"
            for worker, answer in answers.items()
            if answer and not isinstance(answer, OSError)  # that one has just left
        }
        if faults:
            raise _refusal(faults)

    def sealed(self, task: Callable[[Any], Any], item: Any) -> bytes:
        """For `pickle.loads` on a worker: it checks itself, and only then unpacks the task."""
        return pickle.dumps(_Call(_checked, (self.terms, cloudpickle.dumps((task, item)))))


def _refusal(faults: dict[str, str]) -> RunError:
    lines = [f"    {worker}: {fault}" for worker, fault in faults.items()]
    advice = (
        "Each needs the same code of sweep, and an `out` that all can write to: a shared folder, "
        "or a URL. After changing sweep, restart the workers, and the notebook if there is one."
    )
    return RunError("\n".join(["Some workers cannot take part:", *lines[:8], advice]))


@functools.lru_cache(maxsize=16)
def _fault(code: str, root: str, token: str) -> str:
    if code != CODE:
        return f"it runs sweep {CODE} from {Path(__file__).parents[1]}, not {code}"
    if not root:
        return ""
    try:
        if holder(root) != token:
            return f"it cannot see {root}"
        files, trial = Files(root), f"{root}/.trial-{uuid.uuid4().hex}"
        files.write(trial, b"")
        files.remove(trial)
    except (OSError, ImportError) as error:
        return f"it cannot use {root}: {error}"
    return ""


def _checked(terms: tuple[str, str, str], packed: bytes) -> Any:
    from distributed import get_worker

    if fault := _fault(*terms):
        raise _refusal({get_worker().address: fault})
    threadpool_limits(1, "blas")  # as in the run's own process: sums must not depend on the cores
    task, item = pickle.loads(packed)
    return task(item)
