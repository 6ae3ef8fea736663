"""Sobol indices of the ratio-dependent model, beside SALib with scipy; and the memory they take."""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from SALib.sample import sobol
from scipy.integrate import solve_ivp

import sweep
from benchmarks.measure import header, one_core, python, row, seconds

RANGES = {"delta": [0, 0.06], "alpha": [1.8, 2.2], "beta": [0.71, 0.87], "gamma": [0.45, 0.55]}
SAMPLES, TIMED, T_END = 100_000, 32, 200


def study(samples):
    options = {"ranges": RANGES, "samples": samples, "t_end": T_END, "quantities": ["final x"]}
    model = {"model": "rosenzweig_macarthur_antipredator", "initial": {"x": 0.3, "y": 0.15}}
    return model | {"sensitivity": options}


def field(_, state, delta, alpha, beta, gamma):
    x, y = state
    met = x * y / (x + y)
    return x * (1 - x) - alpha * met, beta * met - gamma * y - delta * x * y


def with_salib():
    """Its runs alone: the analysis would add to its time."""
    problem = {"num_vars": 4, "names": list(RANGES), "bounds": list(RANGES.values())}
    for point in sobol.sample(problem, TIMED, calc_second_order=False, seed=0):
        solve_ivp(field, (0, T_END), [0.3, 0.15], "LSODA", args=tuple(point), rtol=1e-6, atol=1e-9)


def main():
    with tempfile.TemporaryDirectory() as name, np.errstate(all="ignore"):
        folder, peaks = Path(name), []
        for samples in (SAMPLES, 10 * SAMPLES):  # first: a child's peak counts its parent's
            path = folder / f"{samples}.toml"
            path.write_text(tomli_w.dumps(study(samples)))
            peaks.append(python("-m", "sweep", path, "--out", path.with_suffix(""), "--quiet")[1])

        def ours(samples):
            options = {"workers": 1, "figures": False, "quiet": True, "overwrite": True}
            sweep.run(study(samples), folder / "timed", **options)

        ours(16)
        with one_core():
            theirs = min(seconds(with_salib) for _ in range(3)) * SAMPLES / TIMED
            own = seconds(lambda: ours(SAMPLES))
    header("samples", "sweep, s", "SALib and scipy, s", "ratio", "MB", "MB for ten times as many")
    row(f"{SAMPLES:,}", own, theirs, theirs / own, *peaks)
