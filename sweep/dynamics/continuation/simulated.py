"""Stable cycles from simulation: those that no Hopf point leads to, and a check on the others."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.continuation import collocation
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.periodic import Orbit
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.series import onward
from sweep.dynamics.settling.settle import PLAIN_JUDGES, settle
from sweep.dynamics.settling.system import Dynamics
from sweep.flags import Regime
from sweep.numerics import spread
from sweep.numerics.angles import nearest_turns

_OPTIONS = Options(max_steps=60_000)
_STARTS = 6
_FORCED_STARTS = 24  # subharmonics have small basins
_KICK = 0.03
_SAME = 1e-3
_FINE = 4096  # intervals of the first mesh


@dataclass(frozen=True)
class Sighting:
    """A stable cycle: enough to tell it from others, and to integrate it again."""

    point: Point
    results: dict[str, Floats]


@dataclass(frozen=True)
class Simulator:
    """``dynamics`` is the model itself. A forced one has a last variable more in the field."""

    dynamics: Dynamics
    starts: Floats  # that are tried everywhere

    @classmethod
    def of(cls, dynamics: Dynamics, field: Field, given: Floats) -> "Simulator":
        """``given`` are the study's own starts. Others lie around them, and in the bounds."""
        n, box = dynamics.n, field.box
        unit = spread.unit_points(_STARTS + 1 if n == field.n else _FORCED_STARTS, n)[1:]
        size, low = field.scale[:n], box.low[:n]
        around = np.where(low < 0, size * (8 * unit - 4), size * 10 ** (3 * unit - 2.3))
        free = np.isin(dynamics.model.names, box.chosen) | (np.arange(len(unit)) % 2 == 1)[:, None]
        starts = np.where(free & (dynamics.wrap == 0), around, low + box.width[:n] * unit)
        return cls(dynamics, np.vstack([given, starts.clip(low, box.high[:n])]))

    def look(
        self, field: Field, p: Floats, cell: Indices, beside: Floats
    ) -> tuple[list[list[Sighting]], Flags]:
        """For each line of ``p``: its distinct cycles, and whether some orbit did not settle.

        Orbits also start just ``beside`` some states, each in its ``cell``.
        """
        n, count = self.dynamics.n, len(p)
        kick, beside = _KICK * np.sin(1.0 + np.arange(n)), beside[:, :n]
        added = np.abs(kick) * field.scale[:n]
        x = beside + np.where(field.relative[:n] & (beside != 0), beside * kick, added)
        x = np.vstack([x, np.tile(self.starts, (count, 1))])
        cell = np.concatenate([cell, np.repeat(np.arange(count), len(self.starts))]).astype(np.intp)
        whole = np.pad(x, ((0, 0), (0, field.n - n)))
        inside = (field.box.room(whole, p[cell], field.scale) >= 0).all(axis=1)
        x, cell = x[inside], cell[inside]
        found: list[list[Sighting]] = [[] for _ in p]
        if not len(x):
            return found, np.zeros(count, bool)
        results = settle(Cohort.starting(self.dynamics, _OPTIONS, x, p[cell]), PLAIN_JUDGES)
        # Under a forcing, a rest is a cycle of its period like any other.
        resting = (results["regime"] == Regime.EQUILIBRIUM) & (n < field.n)
        results["period"] = np.where(resting, self._forcing(p[cell]), results["period"])
        cycles = np.flatnonzero(resting | (results["regime"] == Regime.PERIODIC))
        tops = np.where(self.dynamics.wrap > 0, 0.0, results["maximum"] / field.scale[:n])
        marks = np.column_stack([np.log(results["period"]), tops])
        kept: list[int] = []
        for k in cycles[np.argsort(results["period"][cycles], kind="stable")]:
            others = [other for other in kept if cell[other] == cell[k]]
            if not np.isclose(marks[others], marks[k], _SAME, _SAME).all(axis=1).any():
                kept.append(k)
                state, top = (np.pad(results[a][k], (0, field.n - n)) for a in ("final", "maximum"))
                facts = {"period": results["period"][k], "maximum": top}
                point = Point(np.zeros(0), np.zeros(0), p[cell[k]], state, np.zeros(0), 0)
                own = {name: values[[k]] for name, values in results.items()}
                found[cell[k]].append(Sighting(dataclasses.replace(point, facts=facts), own))
        return found, np.bincount(cell[results["regime"] == Regime.UNDECIDED], minlength=count) > 0

    def _forcing(self, p: Floats) -> Floats:
        model = self.dynamics.model
        values = dict(zip(model.parameters, p.T, strict=True))
        return np.asarray(model.evaluate(model.forcing_period or 0.0, values) + np.zeros(len(p)))

    def with_orbit(self, field: Field, seen: Sighting) -> Point | None:
        """A sighted cycle as the seed of a branch; None if it was lost."""
        results, p, n = seen.results, seen.point.parameters, self.dynamics.n
        cohort = Cohort.resumed(self.dynamics, _OPTIONS, results, p[None])
        period, low, high = (results[name][0] for name in ("period", "minimum", "maximum"))
        logs = field.relative[:n] & (low >= 0) & (high > 0)
        x = onward(cohort, results["period"], collocation.DEGREE * _FINE + 1, 1e-9, logs)[0]
        x = np.where(logs, x - np.log(field.scale[:n]), x / field.scale[:n])
        present = ~(field.relative[:n] & (low == 0) & (high == 0))
        if n < field.n:
            forcing = self._forcing(p[None])[0]
            time = cohort.t[0] % forcing + np.linspace(0, period, len(x))
            x = np.column_stack([x, time / forcing * field.wrap[n] / field.scale[n]])
            logs, present = np.append(logs, False), np.append(present, True)
        turn = field.wrap / field.scale
        turns = nearest_turns(x[-1] - x[0], turn)[present]
        profile = x[:-1, present].reshape(_FINE, collocation.DEGREE, -1)
        if not np.isfinite(profile).all():
            return None
        mesh = np.full(_FINE, period / _FINE)
        orbit = Orbit(profile, mesh, field.shares(p), present, 1.0 * logs[present], turns)
        return dataclasses.replace(
            seen.point, facts=seen.point.facts | {"orbit": orbit.coarsened()}
        )


def typical_sizes(dynamics: Dynamics, x: Floats, p: Floats) -> Floats:
    """Of each variable on the attractors from some starts; failing that, of the starts."""
    results = settle(Cohort.starting(dynamics, _OPTIONS, x, p), PLAIN_JUDGES)
    sizes = np.fmax(np.abs(results["minimum"]), np.abs(results["maximum"]))
    sizes[np.isin(results["regime"], (Regime.DIVERGED, Regime.FAILED))] = 0.0
    fallback = np.abs(x).max(axis=0)
    return np.array(
        [
            np.median(seen[seen > 1e-9 * start]) if (seen > 1e-9 * start).any() else start or 1.0
            for seen, start in zip(sizes.T, fallback, strict=True)
        ]
    )
