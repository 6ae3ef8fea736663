"""Whole commands on all cores, beside the release of store format 1."""

import functools
import os
import re
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import psutil

from benchmarks.measure import ROOT, first_release, header, row, seconds
from benchmarks.models import CASES
from kernels import routines
from sweep.study.writing import as_toml
from tests.dynamics.continuation.problems import PROBLEMS, study

_TURNS = 3
_PINSKY_RINZEL = ROOT / "benchmarks/pinsky_rinzel.toml"


def _run(
    tree: Path, folder: Path, tables: dict, *flags: object, anew: bool = True
) -> tuple[float, float]:
    """The seconds, and the peak megabytes of all its processes with shared pages counted once."""
    (folder / "study.toml").write_text(as_toml(tables))
    words = (
        "-m",
        "sweep",
        folder / "study.toml",
        "--out",
        folder / "out",
        "--quiet",
        *["--overwrite"] * anew,
    )
    environment = os.environ | {"SWEEP_CACHE_DIR": str(folder / "cache")}
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, (*words, *flags))], cwd=tree, env=environment)
    while True:
        with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
            assert process.wait(0.5) == 0
            return time.perf_counter() - began, peak / 2**20
        with suppress(psutil.Error):
            sizes = (part.memory_full_info() for part in (process, *process.children(True)))
            peak = max(peak, sum(getattr(size, "pss", size.uss) for size in sizes))


def _kernel_share(tables: dict) -> float:
    """Of the tasks' time: the part spent in compiled code, which holds no lock."""
    import sweep
    from sweep.analyses.integrate import compute
    from sweep.analyses.system import dynamics_of

    read = sweep.Study(tables)
    assert read.tables.integrate
    dynamics, chunks = dynamics_of(read, read.tables.integrate), compute.sheet(read).chunking
    task = functools.partial(compute.simulate, dynamics, read.tables.integrate, read.grid)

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
        first_release() as old,
        tempfile.TemporaryDirectory() as a,
        tempfile.TemporaryDirectory() as b,
    ):
        ours, theirs = functools.partial(_run, ROOT, Path(a)), functools.partial(_run, old, Path(b))

        def compare(words: str, turns: list[tuple[tuple[float, float], ...]]) -> None:
            (now, size), (before, old_size) = np.min(turns, axis=0).tolist()
            row(words, now, before, before / now, size, old_size)

        header("command", "s", "afb2903, s", "times as fast", "MB", "afb2903, MB")
        flagship = tomllib.loads((old / "studies/delta_hopf.toml").read_text())
        for words, turns in (("the flagship, first run on a machine", 1), ("the flagship", _TURNS)):
            compare(words, [(ours(flagship), theirs(flagship)) for _ in range(turns)])

        example = re.findall(r"```toml\n(.*?)```", (old / "README.md").read_text(), re.S)[0]
        models = [tomllib.loads(example.replace("(1 + N)", f"(1.0{k} + N)")) for k in range(_TURNS)]
        compare("the README's example, with a new model", [(ours(m), theirs(m)) for m in models])

        stages = {}
        for name in ("hastings_powell", "lorenz84_extended"):
            plain = study(name) | {"continuation": {"ranges": PROBLEMS[name]["ranges"]}}
            # On a finished store, a command does nothing but start.
            turns = [
                [
                    (
                        ours(study(name), "--no-figures", anew=anew),
                        theirs(plain, "--no-figures", anew=anew),
                    )
                    for anew in (True, False)
                ]
                for _ in range(_TURNS)
            ]
            compare(f"continuation, {name}", [whole for whole, _ in turns])
            stages[name] = -np.diff(np.min(turns, axis=0)[:, :, 0], axis=0)[0]
        for name, (now, before) in stages.items():
            row(f"continuation, {name}, less the start", now, before, before / now, "", "")

        print()
        header("measure", "value")
        neuron = ours(tomllib.loads(_PINSKY_RINZEL.read_text()))[0]
        row("the diagram of Pinsky and Rinzel's neuron, compiling included", f"{neuron:.0f} s")
        alone = {key: flagship[key] for key in ("model", "initial", "sweep", "integrate")}
        start = min(ours(alone | {"sweep": {}}, "--no-figures")[0] for _ in range(_TURNS))
        turns = [ours(alone, "--no-figures", "--workers", k)[0] - start for k in (1, 2) * _TURNS]
        one, two = min(turns[::2]), min(turns[1::2])
        row(
            "the flagship's integrating, one worker / two",
            f"{one:.1f} s / {two:.1f} s = {one / two:.2f}",
        )
        row("its share in compiled code", f"{_kernel_share(alone):.0%}")

    case = CASES["ratio-dependent"]
    times = [
        seconds(case.ours(1024, judged=True, t_end=50_000, stop_early=early))
        for early in (True, False, True)
    ]
    row("early stopping, t_end = 50,000", f"{times[1] / times[2]:.0f} times faster")
