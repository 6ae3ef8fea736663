"""The pendulum's basin fractions against a plain loop, and the memory of a large basin map."""

import tempfile
from pathlib import Path

import numpy as np

import sweep
from benchmarks import peers
from benchmarks.measure import header, one_core, python, row, side_by_side
from benchmarks.models import Case
from sweep.study.writing import as_toml

_STARTS, _SAMPLE = 100_000, 500
_PENDULUM = {
    "equations": {"theta": "w", "w": "-0.1*w + T - sin(theta)"},
    "parameters": {"T": 0.5},
    "initial": {"theta": 0, "w": 0},
    "variables": {"theta": {"wrap": "2*pi"}, "w": {"bounds": [-10, 10]}},
}


def main() -> None:
    plain = peers.plain_numba(Case(_PENDULUM, "T", (0.4, 0.5), 1000))
    starts = np.random.default_rng(0).uniform([-np.pi, -10], [np.pi, 10], (_SAMPLE, 2))
    with tempfile.TemporaryDirectory() as out:
        step = float(
            sweep.run(
                _PENDULUM | {"initial": {"theta": 0, "w": 5}, "integrate": {}}, out, figures=False
            ).step
        )
        study = _PENDULUM | {"basins": {"samples": _STARTS}}
        contestants = {
            "ours": lambda: sweep.run(study, out, workers=1, overwrite=True, figures=False),
            "plain": lambda: plain(np.full(_SAMPLE, 0.5), 1000 / step, starts),
        }
        with one_core():
            times = side_by_side(contestants, 3)
        ours, theirs = times["ours"].min(), times["plain"].min() * _STARTS / _SAMPLE
        header("measure", "value")
        row(
            f"plain loop at our step, {step:.3f} / sweep; one core",
            f"{theirs:.0f} s / {ours:.2f} s = {theirs / ours:.0f}",
        )

        axis = {"from": 0.0005, "to": 1, "points": 2000}
        large = {
            "model": "rosenzweig_macarthur_antipredator",
            "sweep": {"x": axis, "y": axis},
            "basins": {},
        }
        Path(out, "study.toml").write_text(as_toml(large))
        taken, peak = python(
            "-m", "sweep", Path(out, "study.toml"), "--out", out, "--overwrite", "--quiet"
        )
        row("2000 x 2000 basin map, with figures", f"{taken:.0f} s, {peak:.0f} MB")
