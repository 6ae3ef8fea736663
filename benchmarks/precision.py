"""Time for each cell at equal achieved error, on one core, with early stopping off.

The error is the largest over 32 cells and all variables at t_end, relative to each variable's
size, against heyoka in extended precision. Times are read off each work-precision curve.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.measure import ROOT, header, one_core, row, side_by_side
from benchmarks.models import CASES, Case
from sweep.plot.style import SERIES

TARGETS = (1e-6, 1e-10)
_CHECKED = 32
Curve = list[tuple[float, float]]


def _exact(case: Case) -> np.ndarray:
    import heyoka

    state = heyoka.make_vars(*(f"x{i}" for i in range(len(case.start))))
    system = list(zip(state, case.field(heyoka)(heyoka.time, *state, heyoka.par[0]), strict=True))
    start = case.start.astype(np.longdouble)
    solver = heyoka.taylor_adaptive(system, start, fp_type=np.longdouble, compact_mode=True)
    finals = []
    for value in np.linspace(*case.ends, _CHECKED):
        solver.time, solver.state[:], solver.pars[0] = np.longdouble(0), start, value
        solver.propagate_until(np.longdouble(case.t_end))
        finals.append(solver.state.astype(float))
    return np.array(finals)


def _contestants(
    case: Case,
) -> dict[str, tuple[Callable[[int, float], Callable[[], np.ndarray]], int, Any]]:
    """For each: what makes a run, the cells it is timed on, and its settings, coarse to fine."""

    def peer(run: peers.Run) -> Any:
        return lambda cells, setting: functools.partial(
            run, np.linspace(*case.ends, cells), setting
        )

    def ours(method: str) -> Any:
        def make(cells: int, tolerance: float) -> Any:
            work = case.ours(cells, tolerance=tolerance, method=method)
            return lambda: work()[0]

        return make

    many, steps = 1024 if len(case.start) < 10 else 128, 100 * 2.0 ** np.arange(13)
    tolerances = 10.0 ** -np.arange(3, 15)
    return {
        "sweep RK4": (ours("rk4"), many, tolerances),
        "sweep": (ours("auto"), many, tolerances),
        "heyoka": (peer(peers.heyoka_batch(case)), many, 10.0 ** -np.arange(5, 16, 2)),
        "plain numba": (peer(peers.plain_numba(case)), _CHECKED, steps),
        "JAX RK4": (peer(peers.jax_rk4(case)), many, steps),
        "diffrax Dopri8": (peer(peers.diffrax_solver("Dopri8", case)), many // 4, tolerances),
        "scipy DOP853": (peer(peers.scipy_dop853(case)), 2, tolerances[:-1]),
    }


def _curves(case: Case) -> dict[str, Curve]:
    """Errors first, then the times of the settings around each target, all taking turns."""
    exact, errors, runs = _exact(case), {}, {}
    for name, (make, cells, settings) in _contestants(case).items():
        found = []
        for setting in settings.tolist():
            finals = make(2 if cells == 2 else _CHECKED, setting)()
            wanted = exact[[0, -1]] if cells == 2 else exact
            error = np.nan_to_num(
                np.abs((finals - wanted) / np.abs(exact).max(axis=0)).max(), nan=1.0
            )
            found.append((float(error), setting))
            if error < TARGETS[-1]:
                break
        for target in TARGETS:
            first = next(
                (k for k, (error, _) in enumerate(found) if error < target), len(found) - 1
            )
            for error, setting in found[max(first - 1, 0) : first + 1]:
                errors[name, setting], runs[name, setting] = (error, cells), make(cells, setting)
    slow = {key for key in runs if not key[0].startswith(("sweep", "heyoka"))}
    times = side_by_side({k: run for k, run in runs.items() if k not in slow}, 9)  # type: ignore[misc]
    times |= side_by_side({k: runs[k] for k in slow}, 1)  # type: ignore[misc]
    curves: dict[str, Curve] = {}
    for key, (error, cells) in errors.items():
        curves.setdefault(key[0], []).append((error, float(times[key].min() / cells)))  # type: ignore[index]
    return curves


def time_at(curve: Curve, target: float) -> float:
    """Microseconds for a cell; NaN if the target was not reached."""
    errors, times = np.log(sorted(curve)).T
    return float(1e6 * np.exp(np.interp(np.log(target), errors, times, left=np.nan)))


def _plot(results: dict[str, dict[str, Curve]]) -> None:
    from sweep.plot.pages import frame
    from sweep.plot.style import legend

    figure, panels = frame(len(results), size=(3.4, 2.6))
    for ax, (model, curves) in zip(panels, results.items(), strict=True):
        for (name, curve), colour, marker in zip(curves.items(), SERIES, "osD^v<>", strict=False):
            errors, times = np.array(sorted(curve)).T
            ax.loglog(errors, 1e6 * times, marker=marker, markersize=3.5, color=colour, label=name)
        ax.set(title=model, xlabel="error", ylabel="µs for a cell", xlim=(1e-4, 1e-12))
    legend(*panels)
    figure.savefig(ROOT / "docs/images/work_precision.png", dpi=90)


def main() -> None:
    chosen = os.environ.get("MODELS", ",".join(CASES)).split(",")
    with one_core():
        results = {name: _curves(CASES[name]) for name in chosen}
    for target in TARGETS:
        print(f"\nMicroseconds for a cell at error {target:g}:\n")
        header("model", *next(iter(results.values())), "heyoka / sweep")
        for model, curves in results.items():
            times = {name: time_at(curve, target) for name, curve in curves.items()}
            row(model, *times.values(), times["heyoka"] / times["sweep"])
    if len(results) == len(CASES):
        _plot(results)
