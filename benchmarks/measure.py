"""Timing, and printing the results as Markdown."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np

ROOT = Path(__file__).parents[1]


def machine() -> str:
    features = llvmlite.binding.get_host_cpu_features()
    vectors = "AVX-512" if features.get("avx512f") else "AVX2" if features.get("avx2") else "other"
    target = os.environ.get("NUMBA_CPU_NAME", "the host")
    return (
        f"CPU: {llvmlite.binding.get_host_cpu_name()}, {vectors}, {os.cpu_count()} cores; "
        f"compiled for {target}"
    )


@contextmanager
def one_core() -> Iterator[None]:
    """Pin every thread of this process, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)

    def pin(chosen: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), chosen)

    pin({min(cores)})
    try:
        yield
    finally:
        pin(cores)


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(contestants: Mapping[str, Callable[[], Any]], turns: int) -> dict[str, np.ndarray]:
    """Each one's times. They take turns, so that a busy spell of the machine slows them all."""
    for work in contestants.values():
        work()
    times = np.array([[seconds(work) for work in contestants.values()] for _ in range(turns)])
    return dict(zip(contestants, times.T, strict=True))


def python(*arguments: object, **environment: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of a Python process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def output_of(tree: Path, *arguments: object, **environment: str) -> str:
    """What Python prints, run on the code in that folder."""
    command, environment = [sys.executable, *map(str, arguments)], os.environ | environment
    return subprocess.check_output(command, cwd=tree, env=environment, text=True)


@contextmanager
def release(commit: str = "afb2903") -> Iterator[Path]:
    """A folder with the code of a commit, from this checkout's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        compileall.compile_dir(folder, quiet=1)
        yield Path(folder)


def row(*cells: object) -> None:
    print(
        "| "
        + " | ".join(
            f"{c:,.0f}"
            if isinstance(c, float) and c >= 100
            else f"{c:.3g}"
            if isinstance(c, float)
            else str(c)
            for c in cells
        )
        + " |",
        flush=True,
    )


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))
