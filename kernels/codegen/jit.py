"""Drivers as machine code, by numba.

numba's own cache trusts its files, which other hosts may be writing. So it is given a folder that
no other process knows, and what it leaves there becomes one entry of our cache.
"""

import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from kernels.codegen import cache, pipelines

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,  # numba's documented switch for code that allocates nothing
    "no_cfunc_wrapper": True,
    "pipeline_class": pipelines.ForDriver,
}
_SOURCE = """\
from {module} import {name}


def entry(machine, first, second):
    {name}(machine, first, second)
"""
_DATE = 10**9  # numba takes a source of another date for another source


def is_kept(driver: Callable[..., None]) -> bool:
    return cache.knows(_source(driver))


@global_compiler_lock
def compiled(driver: Callable[..., None], arguments: tuple[Any, ...]) -> Any:
    """A function of three arguments, ready for the types of these, and without the GIL."""
    source, types = _source(driver), tuple(map(numba.typeof, arguments))
    with tempfile.TemporaryDirectory(prefix="ode-sweep-") as folder:
        cached, files = _entry(source, Path(folder)), Path(folder, "__pycache__")

        def make() -> bytes:
            cached.compile(types)
            return pickle.dumps({path.name: path.read_bytes() for path in files.iterdir()})

        for name, content in pickle.loads(cache.remembered(source, make)).items():
            (files / name).write_bytes(content)
        if not cached.signatures:
            pipelines.load_or_compile(cached, types)
    lasting = numba.njit(**_OPTIONS)(cached.py_func)  # the folder is gone
    lasting.add_overload(cached.overloads[types])
    return lasting


def _source(driver: Callable[..., None]) -> str:
    return _SOURCE.format(module=driver.__module__, name=driver.__name__)


def _entry(source: str, folder: Path) -> Any:
    name = f"sweep_generated_{cache.digest(source)}"
    path, module = folder / f"{name}.py", sys.modules.setdefault(name, ModuleType(name))
    path.write_text(source, encoding="utf-8")
    os.utime(path, (_DATE, _DATE))
    exec(compile(source, path, "exec"), vars(module))
    # Beside the source, whatever NUMBA_CACHE_DIR says.
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
    try:
        return numba.njit(cache=True, **_OPTIONS)(module.entry)
    finally:
        numba.config.CACHE_DIR = elsewhere
