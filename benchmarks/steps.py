"""Accepted RK4 steps a second on one core. Ours has its reductions and error control on."""

import numpy as np

from benchmarks import peers
from benchmarks.measure import header, one_core, row, side_by_side
from benchmarks.models import CASES, Case

_STEPS = 4000
_TURNS = 15


def _race(name: str, case: Case) -> None:
    cells = 2048 if len(case.start) < 10 else 256
    values = np.linspace(*case.ends, cells)
    # The same step for all: ours may go no higher, and the tolerance does not ask for less.
    ours = case.ours(cells, dt=case.t_end / _STEPS, tolerance=1e-3, method="rk4")
    plain, jax = peers.plain_numba(case), peers.jax_rk4(case)
    contestants = {
        "ours": ours,
        "plain": lambda: plain(values[::16].copy(), _STEPS),
        "jax": lambda: jax(values, _STEPS),
    }
    times = side_by_side(contestants, _TURNS)
    steps = {"ours": ours()[1], "plain": cells // 16 * _STEPS, "jax": cells * _STEPS}
    best, usual = (
        {k: steps[k] / pick(t) / 1e6 for k, t in times.items()} for pick in (np.min, np.median)
    )
    ratios = (
        f"{best['ours'] / best[k]:.1f} ({usual['ours'] / usual[k]:.1f})" for k in ("plain", "jax")
    )
    row(name, *(float(rate) for rate in best.values()), *ratios)


def main() -> None:
    print(
        f"Millions of steps a second, best of {_TURNS} turns (in brackets, the ratio of medians).\n"
    )
    header("model", "sweep", "plain numba", "JAX", "times plain", "times JAX")
    with one_core():
        for name, case in CASES.items():
            _race(name, case)
