"""The attractors that one task has found, and the map from a start to one of them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from kernels import table
from kernels.table import Flags, Floats, Indices, Status
from sweep.basins.attractor import Attractor
from sweep.integrate import endings, extinction
from sweep.integrate.cohort import Cohort
from sweep.integrate.dynamics import Dynamics
from sweep.integrate.series import onward
from sweep.integrate.settle import JUDGES
from sweep.integrate.verdict import Verdict
from sweep.numerics.rows import some
from sweep.store.flags import Regime, Unlabelled
from sweep.study.schema import Integrate

_WAVES = (16, 256)  # starts of each cell that go ahead, so that the rest meet known attractors
_ROUND = 512  # steps, or this share of those so far:
_ROUND_GROWTH = 0.3
_STAY, _STAY_STRANGE = 2, 4  # rounds in a row that a start must be near an attractor
_JUDGED = 8  # starts of each cell that get a full verdict in each round, until the rounds are long
_LONG_ROUND = 20_000
_CYCLE_POINTS = 2048  # or one for each few steps, if that is more
_STRANGE_POINTS = 16_384
_STRANGE_STEPS = 300_000
_FORCED_PERIODS = 4096  # a forced strange attractor gets one point from each
MOST_ATTRACTORS = 256  # in one cell


@dataclass
class Catalogue:
    dynamics: Dynamics
    options: Integrate
    p: Floats  # a line for each cell of parameters
    width: Floats
    expected: (
        Flags  # the variables that some start has: one that all lack is no part of the question
    )
    attractors: list[Attractor] = field(default_factory=list)
    # Those reached only by starts that lack a species, which might invade them.
    on_faces: set[int] = field(default_factory=set)
    _of_cell: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))

    def label(self, x: Floats, cell: Indices) -> Indices:
        """For each start, the position of its attractor in the catalogue, or why it has none."""
        labels = np.full(len(x), Unlabelled.UNDECIDED.value)
        # A fixed shuffle, so that the first starts of a grid are not all in one corner.
        order = np.random.default_rng(0).permutation(len(x))
        wave = np.searchsorted(_WAVES, _rank(cell[order]), "right")
        for number in np.unique(wave):
            chosen = order[wave == number]
            labels[chosen] = self._run(x[chosen], cell[chosen])
        return labels

    def _run(self, x: Floats, cell: Indices) -> Indices:
        cohort = Cohort.starting(self.dynamics, self.options, x, self.p[cell])
        labels = np.full(len(x), Unlabelled.PENDING.value)
        near, stay = np.full(len(x), -1), np.zeros(len(x), np.intp)
        while len(cohort):
            _run_round(cohort)
            extinction.zero_the_vanished(cohort)
            self._enter(cohort, endings.broken(cohort), cell, labels)

            index, now = cohort.index, self._nearest(cohort, cell[cohort.index])
            stay[index], near[index] = np.where(now == near[index], stay[index] + 1, 1), now
            needed = np.array(
                [_STAY_STRANGE if a.strange else _STAY for a in self.attractors] + [np.inf]
            )
            arrived = (stay[index] >= needed[now]) & (labels[index] == Unlabelled.PENDING)
            labels[index[arrived]] = now[arrived]

            last = (cohort.t >= self.options.t_end) | endings.out_of_steps(cohort)
            turn = (_rank(cell[index]) < _JUDGED) | (cohort.tried > _LONG_ROUND)
            # Points cannot tell whether a start will fall into a singular origin: its judge can.
            falling = some(cohort.dying & self.dynamics.structure.singular)
            judged = np.flatnonzero(last | falling | (turn & (now < 0)))
            for judge in JUDGES:
                judged = judged[labels[index[judged]] == Unlabelled.PENDING]
                if len(judged):
                    part = cohort[judged]
                    self._enter(part, judge(part, last[judged]), cell, labels)
            going = labels[index] == Unlabelled.PENDING
            cohort = cohort if going.all() else cohort[going]
        return labels

    def _nearest(self, cohort: Cohort, cell: Indices) -> Indices:
        """The attractor that each state is within reach of, or -1. A strange one comes last."""
        x, phases = cohort.x, _phases(cohort.t, cohort.forcing)
        nearest, least = np.full(len(x), -1), np.full(len(x), np.inf)
        order = np.argsort(cell, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
            for number in self._of_cell[int(cell[members[0]])]:
                attractor = self.attractors[number]
                if (attractor.maximum[self.dynamics.structure.singular] == 0).sum() > 1:
                    continue
                distance = attractor.distance(x[members], phases[members]) + attractor.strange
                # What holds only while a species is absent cannot hold a start that has it.
                if number in self.on_faces:
                    distance[
                        some((x[members] != 0) & (attractor.maximum == 0) & attractor.relative)
                    ] = np.inf
                better = members[distance < least[members]]
                nearest[better], least[better] = number, distance[distance < least[members]]
        return nearest

    def _enter(self, cohort: Cohort, verdict: Verdict, cell: Indices, labels: Indices) -> None:
        """Label the cells of a verdict, adding the attractors that are new."""
        count = len(verdict.cells)
        if not count:
            return
        cohort, regime = cohort[verdict.cells], np.broadcast_to(verdict.regime, count)
        settled = regime <= Regime.CHAOTIC
        result = np.select(
            [regime == Regime.DIVERGED, ~settled, ~np.broadcast_to(verdict.attracting, count)],
            [Unlabelled.ESCAPED.value, Unlabelled.UNDECIDED.value, Unlabelled.NEUTRAL.value],
            Unlabelled.PENDING.value,
        )
        cell, complete = cell[cohort.index], ~some((cohort.seen == 0) & self.expected)
        if verdict.point is not None:
            cohort.block("state")[:] = verdict.point
        for home in np.unique(cell[result == Unlabelled.PENDING]).tolist():
            members, tried = np.flatnonzero((cell == home) & (result == Unlabelled.PENDING)), 0
            while len(members):
                if tried == len(self._of_cell[home]):
                    number = self._add(self._attractor(cohort, verdict, members[0], home))
                    result[members[0]], members = number, members[1:]
                    continue
                number, tried = self._of_cell[home][tried], tried + 1
                same = self._on(self.attractors[number], cohort, verdict, members)
                result[members[same]], members = number, members[~same]
        self.on_faces -= set(result[complete].tolist())
        labels[cohort.index] = result

    def _on(
        self, attractor: Attractor, cohort: Cohort, verdict: Verdict, members: Indices
    ) -> Flags:
        """Which of the verdict's cells are on a known equilibrium or cycle."""
        regime = np.broadcast_to(verdict.regime, len(cohort))[members]
        if attractor.strange or not (regime == attractor.regime).any():
            return np.zeros(len(members), bool)
        low, high, mean = (
            np.asarray(v)[members] for v in (verdict.minimum, verdict.maximum, verdict.mean)
        )
        x = mean if attractor.regime == Regime.EQUILIBRIUM else cohort.x[members]
        alike = attractor.has_shape(
            np.broadcast_to(verdict.period, len(cohort))[members], low, high
        )
        phases = _phases(cohort.t, cohort.forcing)[members]
        return (regime == attractor.regime) & alike & attractor.passes_through(x, phases)

    def _add(self, attractor: Attractor | None) -> int:
        if attractor is None:
            return Unlabelled.UNDECIDED
        known = self._of_cell[attractor.cell]
        for number in known:
            if self.attractors[number].is_same(attractor):
                return number
        if len(known) == MOST_ATTRACTORS:
            return Unlabelled.UNDECIDED
        known.append(len(self.attractors))
        self.on_faces.add(known[-1])
        self.attractors.append(attractor)
        return known[-1]

    def _attractor(
        self, cohort: Cohort, verdict: Verdict, member: int, cell: int
    ) -> Attractor | None:
        """Follow one cell a little further, to collect points on its attractor."""
        regime = Regime(np.broadcast_to(verdict.regime, len(cohort))[member])
        period = float(np.broadcast_to(verdict.period, len(cohort))[member])
        low, high, mean, extinct = (
            np.asarray(v)[member]
            for v in (verdict.minimum, verdict.maximum, verdict.mean, verdict.extinct)
        )
        points, phases = mean[None], np.zeros(1)
        if regime != Regime.EQUILIBRIUM:
            one = cohort[np.array([member])]
            pace, forcing = one.t[0] / one.lines[0, table.TAKEN], one.forcing[0]
            if forcing:  # on to phase zero, so that some of the points have that phase
                wait = forcing - one.t % forcing
                one.block("state")[:], one.block("depth")[:] = onward(one, wait, 2)[:, -1], 0
                one.lines[:, table.TIME] = 0.0
            if regime == Regime.PERIODIC:
                duration, count = (
                    period,
                    int(np.clip(8 * period / pace, _CYCLE_POINTS, _STRANGE_POINTS)),
                )
            elif forcing:
                duration, count = forcing * _FORCED_PERIODS, _FORCED_PERIODS
            else:
                duration, count = _STRANGE_STEPS * pace, _STRANGE_POINTS
            loops = round(duration / forcing) if forcing else 1
            count = -(-count // loops) * loops
            points = onward(one, np.array([duration]), count + 1)[0]
            points = np.where(
                (low == 0) & (high == 0), 0.0, points - self.dynamics.model.whole_turns(points)
            )
            phases = np.arange(count + 1) * loops % count / count * bool(forcing)
        if not np.isfinite(points).all():  # it left after all
            return None
        relative = self.dynamics.structure.relative
        return Attractor(
            cell,
            regime,
            period,
            low,
            high,
            mean,
            extinct,
            points,
            phases,
            self.dynamics.wrap,
            self.width,
            relative,
        )


def _run_round(cohort: Cohort) -> None:
    """A forced cell goes on to phase zero, where the points of a strange attractor lie."""
    cohort.run_round(steps=np.maximum(_ROUND, _ROUND_GROWTH * cohort.tried))
    forced = np.flatnonzero((cohort.forcing > 0) & (cohort.status == Status.SPENT))
    if len(forced):
        lines, forcing = cohort.lines[forced], cohort.forcing[forced]
        lines[:, table.STOP] = np.minimum(
            (lines[:, table.TIME] // forcing + 1) * forcing, lines[:, table.STOP]
        )
        lines[:, table.BUDGET] = cohort.tried[forced]
        cohort.dynamics.method.advance(lines)
        cohort.lines[forced] = lines


def _phases(t: Floats, forcing: Floats) -> Floats:
    return np.where(forcing > 0, t / forcing % 1, 0.0)


def _rank(groups: Indices) -> Indices:
    """How many earlier entries have the same value."""
    order, rank = np.argsort(groups, kind="stable"), np.empty(len(groups), np.intp)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
