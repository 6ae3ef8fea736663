"""Runs that are killed at random moments and then resumed must end as an undisturbed one does."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import sweep
from benchmarks.measure import python
from sweep.study.writing import as_toml
from tests.support import everything, store_bytes

_RUNS = 20


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = everything(130) | {"basins": {"samples": 2, "t_end": 500}}
        (folder / "study.toml").write_text(as_toml(study))
        sweep.run(study, folder / "whole", figures=False)
        arguments = ["-m", "sweep", str(folder / "study.toml"), "--quiet", "--no-figures", "--out"]
        importing = python(*arguments, folder / "whole")[0] / 2
        duration, same = python(*arguments, folder / "timed")[0], 0
        for number, moment in enumerate(
            np.random.default_rng(0).uniform(importing, duration, _RUNS)
        ):
            out = folder / str(number)
            with subprocess.Popen([sys.executable, *arguments, str(out)]) as process:
                time.sleep(moment)
                process.kill()
            if (out / "data.zarr/zarr.json").exists():
                with warnings.catch_warnings(action="ignore"):
                    sweep.open(out).load()  # whatever is there must open
            sweep.run(study, out, figures=False)
            same += store_bytes(out) == store_bytes(folder / "whole")
        print(f"{same} of {_RUNS} runs killed with SIGKILL ended bit-identical.")
