"""The loop of a task: advance for a round, detect, and go on with the cells that remain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kernels.table import Floats
from sweep.dynamics.options import FIXED_T_END
from sweep.dynamics.system import Detector, Evolution
from sweep.dynamics.verdict import B, Verdict, without
from sweep.flags import Regime
from sweep.model.model import Model

_FACTS = (
    "minimum",
    "maximum",
    "mean",
    "extinct",
    "escaped",
    "period",
    "lyapunov_exponent",
    "peaks",
)


def settle(
    evolution: Evolution[B], x: Floats, p: Floats, detectors: Sequence[Detector[B]] | None = None
) -> dict[str, Any]:
    """Run every cell to its verdict, by these detectors or by all. The names are the store's."""
    if not (early := evolution.options.stop_early):
        evolution = evolution.using(t_end=evolution.options.t_end or FIXED_T_END)
    batch, records = evolution.start(x, p), []
    while len(batch):
        broken = evolution.advance(batch)
        going = without(batch, broken)
        due = going if early else going[going.last]
        verdicts, undecided = judge(evolution, due, detectors)
        records += [_record(evolution, batch, verdict) for verdict in broken + verdicts]
        batch = undecided if early else going[~going.last]
    records = records or [_record(evolution, batch, Verdict.on(batch, batch.last, Regime.PENDING))]
    results = {name: np.concatenate([record[name] for record in records]) for name in records[0]}
    order = results.pop("index").argsort()
    results = {name: values.take(order, 0) for name, values in results.items()}
    wrap_extents(results, evolution.steady.model)
    return results


def judge(
    evolution: Evolution[B], batch: B, detectors: Sequence[Detector[B]] | None = None
) -> tuple[list[Verdict[B]], B]:
    """As `detect`, by these detectors or by all. No cell is left whose last round this was."""
    chosen = evolution.detectors if detectors is None else detectors
    return detect(batch, [*chosen, (lambda left: left.last, evolution.unfinished)])


def detect(batch: B, detectors: Sequence[Detector[B]]) -> tuple[list[Verdict[B]], B]:
    """The verdicts, and the cells that have none. Each detector sees only what others left."""
    verdicts = []
    for trigger, test in detectors:
        if len(batch) and (chosen := trigger(batch)).any():
            for verdict in filter(len, test(batch if chosen.all() else batch[chosen])):
                verdicts.append(verdict)
                batch = without(batch, [verdict])
    return verdicts, batch


def _record(evolution: Evolution[B], batch: B, verdict: Verdict[B]) -> dict[str, Any]:
    done, options = verdict.batch, evolution.options
    # A cell that was decided ahead of its arrival ends on its attractor, unless t_end came first.
    resting = (verdict.regime == Regime.EQUILIBRIUM) & (done.forcing == 0)
    away = np.abs(done.x - verdict.mean) > options.tolerance * done.running_max
    final = np.where(resting[:, None] & away, verdict.mean, done.x)
    final -= evolution.steady.model.whole_turns(final)
    if options.t_end and (ended := done.t >= options.t_end).any():
        final[ended] = batch.x[batch.index.searchsorted(done.index[ended])]
    record = {**evolution.record(done), "index": done.index, "time": done.t, "final": final}
    record |= {name: getattr(verdict, name) for name in _FACTS}
    record |= {name: getattr(verdict, name).astype(np.int8) for name in ("regime", "reason")}
    known = (done.forcing > 0) & (verdict.period > 0)
    record["multiple"] = np.where(known, verdict.period / done.forcing, 0.0).round()
    return record | {"error": np.maximum(record["error"], verdict.error)}


def wrap_extents(results: dict[str, Any], model: Model) -> None:
    """Report an angle within its interval. One that goes round has all of it, and no mean."""
    turns = model.whole_turns(results["mean"])
    for i, variable in enumerate(model.variables):
        if variable.turn and variable.wrap:
            low, high, mean = (results[name][..., i] for name in ("minimum", "maximum", "mean"))
            goes_round = high - low > 0.999 * variable.wrap
            for values, whole in zip((low, high, mean), (*variable.turn, np.nan), strict=True):
                values[...] = np.where(goes_round, whole, values - turns[..., i])
