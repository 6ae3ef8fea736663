"""Whole commands on all cores, beside the last release."""

import dataclasses
import functools
import os
import re
import shutil
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks.measure import ROOT, header, release, row, seconds
from benchmarks.models import CASES
from kernels import routines
from sweep.study.writing import as_toml
from tests.dynamics.continuation.problems import study

_LAST, _TURNS = "7d3da23", 5
_PINSKY_RINZEL = ROOT / "benchmarks/pinsky_rinzel.toml"


@dataclass(frozen=True)
class _Release:
    """A tree of code, and a folder for its studies, results and machine code."""

    tree: Path
    folder: Path
    entry: tuple[str, ...] = ("-m", "sweep")

    def _started(self, tables: dict, *flags: object) -> psutil.Popen:
        (self.folder / "study.toml").write_text(as_toml(tables))
        words = (*self.entry, self.folder / "study.toml", "--out", self.folder / "out", "--quiet")
        environment = os.environ | {"SWEEP_CACHE_DIR": str(self.folder / "cache")}
        command = [sys.executable, *map(str, (*words, *flags))]
        return psutil.Popen(command, cwd=self.tree, env=environment)

    def forget(self, *names: str) -> None:
        for name in names:
            shutil.rmtree(self.folder / name, ignore_errors=True)

    def again(self, tables: dict, *flags: object) -> float:
        """Seconds. On a finished store, a command does nothing but start and draw."""
        began = time.perf_counter()
        assert self._started(tables, *flags).wait() == 0
        return time.perf_counter() - began

    def seconds(self, tables: dict, *flags: object) -> float:
        self.forget("out")
        return self.again(tables, *flags)

    def first_seconds(self, tables: dict) -> float:
        self.forget("cache")
        return self.seconds(tables)

    def megabytes(self, tables: dict, *flags: object) -> float:
        """The peak of all processes, with shared pages counted once. Asking slows them down."""
        self.forget("out")
        process, peak = self._started(tables, *flags), 0
        while process.poll() is None:
            time.sleep(0.1)
            with suppress(psutil.Error):
                sizes = (part.memory_full_info() for part in (process, *process.children(True)))
                peak = max(peak, sum(getattr(size, "pss", size.uss) for size in sizes))
        assert process.returncode == 0
        return peak / 2**20


def _best(*contestants: Callable[[], float], turns: int = _TURNS) -> list[float]:
    return np.min([[run() for run in contestants] for _ in range(turns)], axis=0).tolist()


def _compare(words: str, now: float, before: float, *megabytes: float) -> None:
    row(words, now, before, now / before, *(megabytes or ("", "")))


def _from_python(side: _Release) -> _Release:
    call = "import sys, sweep; sweep.run(sys.argv[1], sys.argv[3], quiet=True)"
    return dataclasses.replace(side, entry=("-c", call))


def _workers(ours: _Release, tables: dict) -> None:
    """Virtual cores may share one real core. Two separate runs show what they can give."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        twin = _Release(ROOT, Path(folder))
        shutil.copytree(ours.folder / "cache", twin.folder / "cache")

        def timed(sides: list[_Release], workers: int) -> float:
            flags = "--no-figures", "--workers", workers
            whole, start = (
                np.mean(list(pool.map(lambda side, own=own: side.seconds(own, *flags), sides)))
                for own in (tables, tables | {"sweep": {}})
            )
            return whole - start

        turns = [[timed([ours], 1), timed([ours], 2), timed([ours, twin], 1)] for _ in range(7)]
    one, two, apart = np.median(turns, axis=0)
    gain = f"{one:.1f} s / {two:.1f} s = {one / two:.2f}"
    row("the flagship's integrating, one worker / two", gain)
    row("the same gain for two separate commands", 2 * one / apart)


def _kernel_share(tables: dict) -> float:
    """Of the tasks' time: the part spent in compiled code, which holds no lock."""
    import sweep
    from sweep.analyses.integrate import compute
    from sweep.analyses.system import evolution_of

    read = sweep.Study(tables)
    assert read.tables.integrate
    chunks = compute.array_group(read).chunking
    task = functools.partial(compute.simulate, read, evolution_of(read, read.tables.integrate))

    inside, call = [], routines.run_driver

    def timed(*arguments: object) -> None:
        inside.append(seconds(functools.partial(call, *arguments)))

    with np.errstate(all="ignore"):
        task(chunks.region(0))  # loads the machine code, which belongs to the start
        with mock.patch.object(routines, "run_driver", timed):
            whole = seconds(lambda: [task(chunks.region(k)) for k in range(len(chunks))])
    return sum(inside) / whole


def main() -> None:
    with (
        release(_LAST) as old,
        tempfile.TemporaryDirectory() as a,
        tempfile.TemporaryDirectory() as b,
    ):
        ours, _ = both = _Release(ROOT, Path(a)), _Release(old, Path(b))
        header("command", "s", f"{_LAST}, s", "ratio", "MB", f"{_LAST}, MB")
        flagship = tomllib.loads((old / "studies/delta_hopf.toml").read_text())
        first = _best(*(functools.partial(side.first_seconds, flagship) for side in both), turns=2)
        _compare("the flagship, first run on a machine", *first)
        times = _best(*(functools.partial(side.seconds, flagship) for side in both))
        _compare("the flagship", *times, *(side.megabytes(flagship) for side in both))
        scripts = (functools.partial(_from_python(side).seconds, flagship) for side in both)
        _compare("the flagship, from a Python script", *_best(*scripts))

        example = re.findall(r"```toml\n(.*?)```", (old / "README.md").read_text(), re.S)[0]
        models = (tomllib.loads(example.replace("(1 + N)", f"(1.0{k} + N)")) for k in count())
        times = _best(*(lambda side=side: side.seconds(next(models)) for side in both))
        sizes = (side.megabytes(next(models)) for side in both)
        _compare("the README's example, with a new model", *times, *sizes)

        for name in ("hastings_powell", "lorenz84_extended"):
            runs = (functools.partial(side.seconds, study(name), "--no-figures") for side in both)
            _compare(f"continuation, {name}, no figures", *_best(*runs))

        print()
        header("measure", "value")
        neuron = ours.seconds(tomllib.loads(_PINSKY_RINZEL.read_text()))
        row("the diagram of Pinsky and Rinzel's neuron, compiling included", f"{neuron:.0f} s")
        alone = {key: flagship[key] for key in ("model", "initial", "sweep", "integrate")}
        _workers(ours, alone)
        row("its share in compiled code", f"{_kernel_share(alone):.0%}")

    case = CASES["ratio-dependent"]
    times = [
        seconds(case.ours(1024, detected=True, t_end=50_000, stop_early=early))
        for early in (True, False, True)
    ]
    row("early stopping, t_end = 50,000", f"{times[1] / times[2]:.0f} times faster")
