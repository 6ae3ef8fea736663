"""Generated source and its machine code, kept on disk.

Each entry is a folder named by the hash of what it was made from. numba's own cache has no lock
and trusts its files, so entries are locked while in use and carry checksums.
"""

import atexit
import functools
import hashlib
import importlib.util
import os
import platform
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import llvmlite.binding
import numba
import platformdirs
from filelock import FileLock

_CHECKSUM = "checksum"
_THREAD_LOCK = threading.RLock()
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


@functools.cache
def _root() -> Path:
    """One folder for each version of this code and each type of processor."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    cpu, features = processor()
    version = digest(*sources, features, numba.__version__, platform.python_version())
    base = os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("ode-sweep")
    root = Path(base) / f"{cpu}-{version}"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:  # a read-only home is common on compute nodes
        root = Path(tempfile.mkdtemp(prefix="ode-sweep-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def processor() -> tuple[str, str]:
    """The name and the features of the processor that numba compiles for."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    try:
        if features is None:
            features = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return name or llvmlite.binding.get_host_cpu_name(), features


def _checksum(folder: Path) -> bytes:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != _CHECKSUM)
    return digest(*(path.read_bytes() for path in files)).encode()


@contextmanager
def _entry(key: str) -> Iterator[Path]:
    """The entry's folder, locked: either intact, or empty for the caller to fill."""
    folder = _root() / key
    with _THREAD_LOCK, FileLock(folder.with_suffix(".lock")):
        seal = folder / _CHECKSUM
        intact = seal.is_file() and seal.read_bytes() == _checksum(folder)
        listeners = [] if intact else list(_listeners)
        if not intact:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
        for listener in listeners:
            listener(True)
        yield folder
        for listener in listeners:
            listener(False)
        checksum = _checksum(folder)
        if not seal.is_file() or seal.read_bytes() != checksum:
            seal.write_bytes(checksum)


def knows(key: str) -> bool:
    """Whether `remembered` is likely to need no making."""
    return (_root() / f"text-{digest(key)}" / _CHECKSUM).exists()


def remembered(key: str, make: Callable[[], str]) -> str:
    """The text that ``make`` gives, made only once for this key."""
    with _entry("text-" + digest(key)) as folder:
        path = folder / "text"
        if not path.exists():
            path.write_text(make(), encoding="utf-8")
        return path.read_text(encoding="utf-8")


@contextmanager
def module(source: str) -> Iterator[ModuleType]:
    """Import generated source. What is compiled before the block ends is kept on disk."""
    name = "sweep_generated_" + digest(source)
    with _entry(name) as folder:
        path = folder / f"{name}.py"
        if not path.exists():
            path.write_text(source, encoding="utf-8")
        if name not in sys.modules:
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None
            loaded = sys.modules[name] = importlib.util.module_from_spec(spec)
            # Beside the source, whatever NUMBA_CACHE_DIR says, so that the checksum covers it.
            elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
            try:
                exec(compile(source, path, "exec"), loaded.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
            finally:
                numba.config.CACHE_DIR = elsewhere
        yield sys.modules[name]
