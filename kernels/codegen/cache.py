"""What has been generated or compiled, kept on disk.

An entry is one file, named by the hash of what it was made from. It carries a checksum, and appears
whole by renaming. So no lock is needed, on one host or on many: at worst, two make the same entry.
"""

import functools
import hashlib
import os
import platform
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

_listeners: list[Callable[[bool], None]] = []


@contextmanager
def announcing(listener: Callable[[bool], None]) -> Iterator[None]:
    """Tell ``listener`` when the making of an entry begins (True) and ends (False)."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def digest(*parts: str | bytes) -> str:
    """A short name for some content."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update((part.encode() if isinstance(part, str) else part) + b"\0")
    return hashed.hexdigest()[:24]


def processor() -> tuple[str, str]:
    """The name and the features of the processor that numba compiles for."""
    import llvmlite.binding
    import numba

    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    try:
        if features is None:
            features = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return name or llvmlite.binding.get_host_cpu_name(), features


@functools.cache
def _edition() -> str:
    """One folder for each version of this code and each type of processor."""
    import numba

    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    cpu, features = processor()
    return f"{cpu}-{digest(*sources, features, numba.__version__, platform.python_version())}"


def _places(key: str) -> Iterator[Path]:
    """Where an entry may be. On compute nodes it is common for the home to be read-only or full."""
    name = Path(_edition(), digest(key))
    yield (os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("ode-sweep")) / name
    with suppress(OSError):
        yield _on_this_host() / name


def _on_this_host() -> Path:
    """A folder among the temporary files. Code is run from it, so only we may write to it."""
    if sys.platform == "win32":  # each user has temporary files of their own
        return Path(tempfile.gettempdir(), "ode-sweep")
    folder = Path(tempfile.gettempdir(), f"ode-sweep-{os.getuid()}")
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o022 or folder.is_symlink():
        raise PermissionError(f"{folder} is not ours alone")
    return folder


def _read(key: str) -> bytes | None:
    for path in _places(key):
        with suppress(OSError):
            checksum, _, content = path.read_bytes().partition(b"\n")
            if checksum == digest(content).encode():
                return content
    return None


def _write(key: str, content: bytes) -> None:
    """In the first place that takes it. If none does, it is only made again the next time."""
    for path in _places(key):
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(digest(content).encode() + b"\n" + content)
            partial.replace(path)
            return
        except OSError:
            with suppress(OSError):
                partial.unlink()


def knows(key: str) -> bool:
    """Whether `remembered` needs no making."""
    return _read(key) is not None


def remembered(key: str, make: Callable[[], bytes]) -> bytes:
    """What ``make`` gives, made only once for this key."""
    if (content := _read(key)) is None:
        _announce(True)
        _write(key, content := make())
        _announce(False)
    return content


def _announce(active: bool) -> None:
    for listener in list(_listeners):
        listener(active)
