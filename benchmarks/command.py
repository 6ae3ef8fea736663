"""Whole commands, on all cores."""

import cProfile
import functools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import ROOT, header, python, row, seconds, side_by_side
from benchmarks.models import CASES
from sweep.study.writing import as_toml

_IMPORTS = "import dask.threaded, numba, pydantic, rich.progress, xarray, zarr"
_ONE_CELL = {"model": "rosenzweig_macarthur_antipredator", "integrate": {}}
_NEW = {"equations": {"u": "1 - 4*u + u^2*v", "v": "3*u - u^2*v"}, "initial": {"u": 1, "v": 1}}


def _kernel_share(study: dict) -> float:
    """Of a task's time: the part spent in compiled code, which the profiler sees as one call."""
    import sweep
    from sweep.analyses.integrate import compute
    from sweep.dynamics.settling.system import Dynamics
    from sweep.model.compiled import Compiled

    read = sweep.Study(study)
    assert read.tables.integrate
    dynamics, chunks = Dynamics.of(Compiled(read.model)), compute.sheet(read).chunking
    task = functools.partial(compute.simulate, dynamics, read.tables.integrate, read.grid)
    with np.errstate(all="ignore"):
        task((slice(0, 8),))  # loads the machine code, which belongs to the start
        with cProfile.Profile() as profile:
            task(chunks.region(0))
    calls = profile.getstats()
    compiled = (call for call in calls if getattr(call.code, "co_name", "") == "entry")
    return sum(call.inlinetime for call in compiled) / sum(call.inlinetime for call in calls)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(study: dict | Path, *flags: object, **environment: str) -> tuple[float, float]:
            if isinstance(study, dict):
                (folder / "study.toml").write_text(as_toml(study))
            path = study if isinstance(study, Path) else folder / "study.toml"
            return python(
                "-m",
                "sweep",
                path,
                "--out",
                folder / "out",
                "--overwrite",
                "--quiet",
                *flags,
                **environment,
            )

        header("measure", "value")
        flagship = ROOT / "studies/delta_hopf.toml"
        run(flagship)
        for words, flags in (("flagship", ()), ("flagship, no figures", ("--no-figures",))):
            taken, peak = min(run(flagship, *flags) for _ in range(2))
            row(words, f"{taken:.1f} s, {peak:.0f} MB")

        start = side_by_side(
            {
                "run": lambda: run(_ONE_CELL, "--no-figures"),
                "import": lambda: python("-c", _IMPORTS),
            },
            5,
        )
        row(
            "one cell / importing its libraries",
            (
                f"{start['run'].min():.2f} s / {start['import'].min():.2f} s = "
                f"{start['run'].min() / start['import'].min():.2f}"
            ),
        )
        cache = {"SWEEP_CACHE_DIR": str(folder / "cache")}
        for words, study in (
            ("first run ever", _ONE_CELL),
            ("first run of a new model", _NEW | {"integrate": {}}),
        ):
            row(
                f"{words} adds",
                f"{run(study, '--no-figures', **cache)[0] - start['run'].min():.1f} s",
            )

        axis = {"delta": {"from": 0.004, "to": 0.018, "points": 40_000}}
        long = _ONE_CELL | {"sweep": axis, "integrate": {"t_end": 80_000, "stop_early": False}}
        turns = [run(long, "--no-figures", "--workers", workers)[0] for workers in (1, 2, 1, 2)]
        one, two = min(turns[::2]), min(turns[1::2])
        row("a long sweep: one worker / two", f"{one:.1f} s / {two:.1f} s = {one / two:.2f}")
        row(
            "its share in the kernel", f"{_kernel_share(long) * (1 - start['run'].min() / one):.0%}"
        )

    case = CASES["ratio-dependent"]
    times = [
        seconds(case.ours(1024, judged=True, t_end=50_000, stop_early=early))
        for early in (True, False, True)
    ]
    row("early stopping, t_end = 50,000", f"{times[1] / times[2]:.0f} times faster")
