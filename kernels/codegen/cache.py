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
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType

import platformdirs
from filelock import FileLock, Timeout

_CHECKSUM = "checksum"
_THREAD_LOCK = threading.RLock()
_PATIENCE = 1.0  # seconds of waiting for an entry, before the listeners are told
_private: set[Path] = set()  # folders that no other process knows, and that need no locks
_listeners: list[Callable[[bool], None]] = []


@contextmanager
def announcing(listener: Callable[[bool], None]) -> Iterator[None]:
    """Tell ``listener`` when the making of an entry begins (True) and ends (False)."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce_only_to(listener: Callable[[bool], None]) -> None:
    """For a worker, which may have been forked with the listeners of its parent."""
    _listeners[:] = [listener]


def digest(*parts: str | bytes) -> str:
    """A short name for some content."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update((part.encode() if isinstance(part, str) else part) + b"\0")
    return hashed.hexdigest()[:24]


@functools.cache
def _root() -> Path:
    """One folder for each version of this code and each type of processor."""
    import numba

    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    cpu, features = processor()
    version = digest(*sources, features, numba.__version__, platform.python_version())
    base = os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("ode-sweep")
    name = f"{cpu}-{version}"
    # On compute nodes it is common for the home to be read-only, or to have no locks.
    for place in (lambda: Path(base), _on_this_host):
        with suppress(OSError):
            return _usable(place() / name)
    root = Path(tempfile.mkdtemp(prefix="ode-sweep-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    _private.add(root)
    return root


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


def _usable(root: Path) -> Path:
    root.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=root).close()
    with suppress(Timeout), _lock(root / "trial").acquire(timeout=0):
        pass
    return root


def _lock(folder: Path) -> FileLock:
    # filelock's fallback is a file that outlives a dead process, and blocks all others.
    return FileLock(folder.with_suffix(".lock"), fallback_to_soft=False)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with _THREAD_LOCK, ExitStack() as stack:
        if folder.parent not in _private:
            lock = _lock(folder)
            try:
                stack.enter_context(lock.acquire(timeout=_PATIENCE))
            except Timeout:  # another process is making it
                _announce(True)
                stack.enter_context(lock)
                _announce(False)
        yield


def _announce(active: bool) -> None:
    for listener in list(_listeners):
        listener(active)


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


def _checksum(folder: Path) -> bytes:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != _CHECKSUM)
    return digest(*(path.read_bytes() for path in files)).encode()


@contextmanager
def _entry(key: str) -> Iterator[Path]:
    """The entry's folder, locked: either intact, or empty for the caller to fill."""
    folder = _root() / key
    with _locked(folder):
        seal = folder / _CHECKSUM
        intact = seal.is_file() and seal.read_bytes() == _checksum(folder)
        if not intact:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            _announce(True)
        yield folder
        if not intact:
            _announce(False)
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


def _module_name(source: str) -> str:
    return "sweep_generated_" + digest(source)


def has_module(source: str) -> bool:
    return (_root() / _module_name(source) / _CHECKSUM).exists()


@contextmanager
def module(source: str) -> Iterator[ModuleType]:
    """Import generated source. What is compiled before the block ends is kept on disk."""
    import numba

    name = _module_name(source)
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
