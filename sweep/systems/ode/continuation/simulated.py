"""Stable cycles from simulation: those that no Hopf point leads to, and a check on the others."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.options import Options
from sweep.dynamics.settle import settle
from sweep.flags import Regime
from sweep.numerics import spread
from sweep.numerics.angles import nearest_turns
from sweep.systems.ode.continuation import collocation
from sweep.systems.ode.continuation.orbit import SLIDES, Orbit
from sweep.systems.ode.continuation.switches import Switches
from sweep.systems.ode.evolution import RESTS_AND_CYCLES, Integration
from sweep.systems.ode.series import onward

OPTIONS = Options(max_steps=60_000)
_STARTS = 6
_FORCED_STARTS = 24  # subharmonics have small basins
_KICK = 0.03
_SAME = 1e-3
_FINE = 4096  # intervals of the first mesh


@dataclass(frozen=True)
class Simulator:
    """``evolution`` is of the model itself. A forced one has a last variable more in the field."""

    evolution: Integration
    starts: Floats  # that are tried everywhere

    @classmethod
    def of(cls, evolution: Integration, field: Field, given: Floats) -> "Simulator":
        """``given`` are the study's own starts. Others lie around them, and in the bounds."""
        flow, n, box = evolution.steady, evolution.steady.n, field.box
        unit = spread.unit_points(_STARTS + 1 if n == field.n else _FORCED_STARTS, n)[1:]
        size, low = field.scale[:n], box.low[:n]
        around = np.where(low < 0, size * (8 * unit - 4), size * 10 ** (3 * unit - 2.3))
        free = box.loose[:n] | (np.arange(len(unit)) % 2 == 1)[:, None]
        starts = np.where(free & (flow.wrap == 0), around, low + box.width[:n] * unit)
        return cls(evolution, np.vstack([given, starts.clip(low, box.high[:n])]))

    def look(
        self, field: Field, p: Floats, cell: Indices, beside: Floats
    ) -> tuple[list[list[Point]], Flags]:
        """For each row of ``p``: its distinct cycles, and whether some orbit did not settle.

        Orbits also start just ``beside`` some states, each in its ``cell``.
        """
        flow, n, count = self.evolution.steady, self.evolution.steady.n, len(p)
        kick, beside = _KICK * np.sin(1.0 + np.arange(n)), beside[:, :n]
        added = np.abs(kick) * field.scale[:n]
        x = beside + np.where(field.relative[:n] & (beside != 0), beside * kick, added)
        x = np.vstack([x, np.tile(self.starts, (count, 1))])
        cell = np.concatenate([cell, np.repeat(np.arange(count), len(self.starts))])
        inside = field.box.holds(np.pad(x, ((0, 0), (0, field.n - n))), p[cell], field.scale)
        x, cell = x[inside], cell[inside]
        found: list[list[Point]] = [[] for _ in p]
        results = settle(self.evolution, x, p[cell], RESTS_AND_CYCLES)
        # Under a forcing, a rest is a cycle of its period like any other.
        resting = (results["regime"] == Regime.EQUILIBRIUM) & (n < field.n)
        results["period"] = np.where(resting, flow.forcing_period(p[cell]), results["period"])
        cycles = np.flatnonzero(resting | (results["regime"] == Regime.PERIODIC))
        tops = np.where(flow.wrap > 0, 0.0, results["maximum"] / field.scale[:n])
        marks = np.column_stack([np.log(results["period"]), tops])
        kept: list[int] = []
        for k in cycles[np.argsort(results["period"][cycles], kind="stable")]:
            others = [other for other in kept if cell[other] == cell[k]]
            if not np.isclose(marks[others], marks[k], _SAME, _SAME).all(axis=1).any():
                kept.append(k)
                state, top = (np.pad(results[a][k], (0, field.n - n)) for a in ("final", "maximum"))
                facts = {"period": results["period"][k], "maximum": top}
                facts["results"] = {name: values[[k]] for name, values in results.items()}
                found[cell[k]].append(Point.bare(state, p[cell[k]], **facts))
        return found, np.bincount(cell[results["regime"] == Regime.UNDECIDED], minlength=count) > 0

    def with_orbit(self, field: Field, cycle: Point) -> Point | None:
        """One of those cycles as the seed of a branch; None if it was lost."""
        results, p, n = cycle.facts["results"], cycle.parameters, self.evolution.steady.n
        batch = self.evolution.resume(results, p[None])
        period, low, high = (results[name][0] for name in ("period", "minimum", "maximum"))
        logs = field.relative[:n] & (low >= 0) & (high > 0)
        x = onward(batch, results["period"], collocation.DEGREE * _FINE + 1, 1e-9, logs)[0]
        x = np.where(logs, x - np.log(field.scale[:n]), x / field.scale[:n])
        present = ~(field.relative[:n] & (low == 0) & (high == 0))
        if n < field.n:
            forcing = batch.flow.forcing_period(p[None])[0]
            time = batch.t[0] % forcing + np.linspace(0, period, len(x))
            x = np.column_stack([x, time / forcing * field.wrap[n] / field.scale[n]])
            logs, present = np.append(logs, False), np.append(present, True)
        turns = nearest_turns(x[-1] - x[0], field.wrap / field.scale)[present]
        profile = x[:-1, present].reshape(_FINE, collocation.DEGREE, -1)
        if not np.isfinite(profile).all():
            return None
        mesh = np.full(_FINE, period / _FINE)
        orbit = Orbit(profile, mesh, field.shares(p), present, 1.0 * logs[present], turns)
        orbit = switches.cut(orbit) if (switches := Switches.of(field)) else orbit
        if ((orbit.sides == SLIDES).sum(axis=1) > 1).any():
            return None
        facts = {name: cycle.facts[name] for name in ("period", "maximum")}
        return Point.bare(cycle.state, p, orbit=orbit.coarsened(), **facts)


def typical_sizes(evolution: Integration, x: Floats, p: Floats) -> Floats:
    """Of each variable on the attractors from some starts; failing that, of the starts."""
    results, starts = settle(evolution, x, p, RESTS_AND_CYCLES), np.abs(x).max(axis=0)
    sizes = np.fmax(np.abs(results["minimum"]), np.abs(results["maximum"]))
    floors = 1e-9 * np.fmax(starts, np.fmax.reduce(sizes))
    known = [own[own > floor] for own, floor in zip(sizes.T, floors, strict=True)]
    typical = np.array([np.median(own) if len(own) else 0.0 for own in known])
    return np.where(typical > 0, typical, np.where(starts > 0, starts, 1.0))
