"""The attractors that one task has found, and the map from a start to one of them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.attractors import continua
from sweep.dynamics.attractors.attractor import FACTS, Attractor
from sweep.dynamics.settling import endings
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.options import Options
from sweep.dynamics.settling.series import onward
from sweep.dynamics.settling.settle import JUDGES
from sweep.dynamics.settling.system import Dynamics
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import AttractorKind, Reason, Regime, Unlabelled
from sweep.numerics.rows import every, some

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
_OPEN = (Regime.UNDECIDED, Regime.FAILED)
MOST_ATTRACTORS = 256  # in one cell


@dataclass
class Catalogue:
    dynamics: Dynamics
    options: Options
    p: Floats  # a line for each cell of parameters
    width: Floats
    expected: (
        Flags  # the variables that some start has: one that all lack is no part of the question
    )
    attractors: list[Attractor] = field(default_factory=list)
    # Those reached only by starts that lack a species, which might invade them.
    on_faces: set[int] = field(default_factory=set)
    _of_cell: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    # The cells with an attractor that no start can be given to by nearness.
    _one_by_one: set[int] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.reasons = np.zeros((len(self.p), len(Reason)), np.intp)  # of the undecided starts

    def label(self, x: Floats, cell: Indices) -> Indices:
        """For each start, the position of its attractor in the catalogue, or why it has none."""
        labels = np.full(len(x), Unlabelled.UNDECIDED.value)
        # A fixed shuffle, so that the first starts of a grid are not all in one corner.
        order = np.random.default_rng(0).permutation(len(x))
        wave = np.searchsorted(_WAVES, _rank(cell[order]), "right")
        for number in np.unique(wave):
            chosen = order[wave == number]
            labels[chosen] = self._run(x[chosen], cell[chosen])
        self._join_continua(labels)
        return labels

    def _join_continua(self, labels: Indices) -> None:
        """The first points on a curved line may lie too far apart to be seen as one line."""
        for cell in self._one_by_one:
            known = self._of_cell[cell]
            for second in known[::-1]:
                for first in known[: known.index(second)]:
                    pair = self.attractors[first], self.attractors[second]
                    if both := continua.merged(self.dynamics, self.p[cell], *pair):
                        self.attractors[first], labels[labels == second] = both, first
                        known.remove(second)
                        self.on_faces -= set() if second in self.on_faces else {first}
                        self.on_faces.add(second)  # which no result lists
                        break

    def _run(self, x: Floats, cell: Indices) -> Indices:
        cohort = Cohort.starting(self.dynamics, self.options, x, self.p[cell])
        labels = np.full(len(x), Unlabelled.PENDING.value)
        near, stay = np.full(len(x), -1), np.zeros(len(x), np.intp)
        while len(cohort):
            cohort.watch_for_lulls()
            cohort.run_round(steps=np.maximum(_ROUND, _ROUND_GROWTH * cohort.tried))
            # The points of a forced strange attractor lie at phase zero.
            cohort.to_phase_zero((cohort.forcing > 0) & (cohort.status == Status.SPENT))
            self._enter(cohort, endings.broken(cohort), cell, labels)

            index, now = cohort.index, self._nearest(cohort, cell[cohort.index])
            now[cohort.waiting] = -1
            stay[index], near[index] = np.where(now == near[index], stay[index] + 1, 1), now
            needed = np.array(
                [_STAY_STRANGE if a.strange else _STAY for a in self.attractors] + [np.inf]
            )
            arrived = (stay[index] >= needed[now]) & (labels[index] == Unlabelled.PENDING)
            labels[index[arrived]] = now[arrived]

            turn = (_rank(cell[index]) < _JUDGED) | (cohort.tried > _LONG_ROUND)
            turn |= np.isin(cell[index], list(self._one_by_one)) | (cohort.status == Status.WOKEN)
            # Points cannot tell whether a start will fall into a singular origin: its judge can.
            falling = some(cohort.dying & self.dynamics.structure.singular)
            judged = np.flatnonzero(cohort.last | falling | (turn & (now < 0)))
            for judge in JUDGES:
                judged = judged[labels[index[judged]] == Unlabelled.PENDING]
                if len(judged):
                    part = cohort[judged]
                    self._enter(part, judge(part), cell, labels)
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
                singular = (attractor.maximum[self.dynamics.structure.singular] == 0).sum() > 1
                if singular or not attractor.draws_what_is_near:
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
        if not len(verdict.cells):
            return
        cohort, verdict = cohort[verdict.cells], verdict.in_full(self.dynamics.n)
        cell, unknown = cell[cohort.index], np.isin(verdict.regime, _OPEN)
        result = np.select(
            [verdict.regime == Regime.DIVERGED, unknown, ~np.asarray(verdict.attracting)],
            [Unlabelled.ESCAPED.value, Unlabelled.UNDECIDED.value, Unlabelled.NEUTRAL.value],
            Unlabelled.PENDING.value,
        )
        np.add.at(self.reasons, (cell[unknown], np.asarray(verdict.reason)[unknown]), 1)
        complete = ~some((cohort.seen == 0) & self.expected) | (verdict.regime == Regime.COLLAPSED)
        if verdict.point is not None:
            cohort.coordinates[:] = verdict.point
        for home in np.unique(cell[result == Unlabelled.PENDING]).tolist():
            members, tried = np.flatnonzero((cell == home) & (result == Unlabelled.PENDING)), 0
            while len(members):
                if tried == len(self._of_cell[home]):
                    found = self._attractor(cohort[members[:1]], verdict[members[:1]], home)
                    result[members[0]], members = self._add(found), members[1:]
                    continue
                number, tried = self._of_cell[home][tried], tried + 1
                same = self._claim(number, cohort[members], verdict[members])
                result[members[same]], members = number, members[~same]
        self.on_faces -= set(result[complete].tolist())
        labels[cohort.index] = result

    def _claim(self, number: int, cohort: Cohort, verdict: Verdict) -> Flags:
        """Which of the verdict's cells are on a known attractor. A continuum grows by them."""
        known = self.attractors[number]
        low, high, mean = map(np.asarray, (verdict.minimum, verdict.maximum, verdict.mean))
        same = (_kinds(verdict) == known.kind) & every(np.asarray(verdict.extinct) == known.extinct)
        if known.strange or not same.any():
            return np.zeros(len(cohort), bool)
        if known.kind == AttractorKind.CONTINUUM:
            same[same] = continua.joins(self.dynamics, self.p[known.cell], known, mean[same])
            self.attractors[number] = continua.extended(known, mean[same])
        elif known.kind != AttractorKind.COLLAPSED:
            same &= known.has_shape(verdict.period, low, high)
        if known.draws_what_is_near and same.any():
            x = mean if known.kind == AttractorKind.EQUILIBRIUM else cohort.x
            same[same] = known.passes_through(x[same], _phases(cohort.t, cohort.forcing)[same])
        return same

    def _add(self, attractor: Attractor | None) -> int:
        if attractor is None:
            return Unlabelled.UNDECIDED
        known = self._of_cell[attractor.cell]
        for number in known if attractor.draws_what_is_near else ():
            if self.attractors[number].is_same(attractor):
                return number
        if len(known) == MOST_ATTRACTORS:
            self.reasons[attractor.cell, Reason.TOO_MANY_ATTRACTORS] += 1
            return Unlabelled.UNDECIDED
        if attractor.kind in (AttractorKind.CONTINUUM, AttractorKind.HETEROCLINIC):
            self._one_by_one.add(attractor.cell)
        known.append(len(self.attractors))
        self.on_faces.add(known[-1])
        self.attractors.append(attractor)
        return known[-1]

    def _attractor(self, one: Cohort, verdict: Verdict, cell: int) -> Attractor | None:
        """The attractor of a verdict on one cell, with points on it."""
        kind = AttractorKind(_kinds(verdict)[0])
        facts = {name: np.asarray(getattr(verdict, name))[0] for name in FACTS}
        points, phases = facts["mean"][None], np.zeros(1)
        if kind == AttractorKind.COLLAPSED:
            points = one.x
        elif verdict.saddles is not None:
            points = verdict.saddles[0, every(np.isfinite(verdict.saddles[0]))]
            points, phases = np.vstack([points, points[:1]]), np.zeros(len(points) + 1)
        elif verdict.regime != Regime.EQUILIBRIUM:
            points, phases = _orbit(one, float(facts["period"]))
            points = np.where((facts["minimum"] == 0) & (facts["maximum"] == 0), 0.0, points)
        if not np.isfinite(points).all():  # it left after all
            self.reasons[cell, Reason.NOT_SETTLED] += 1
            return None
        return Attractor(
            cell=cell,
            kind=kind,
            points=points,
            phases=phases,
            wrap=self.dynamics.wrap,
            width=self.width,
            relative=one.relative[0],
            **facts,
        )


def _kinds(verdict: Verdict) -> Indices:
    return np.where(verdict.continuum, AttractorKind.CONTINUUM, verdict.regime)


def _orbit(one: Cohort, period: float) -> tuple[Floats, Floats]:
    """Follow one cell a little further: points on its attractor, and the forcing's phases."""
    pace, forcing = one.mean_step[0], one.forcing[0]
    if forcing:  # so that some of the points have phase zero
        one.to_phase_zero(one.forcing > 0)
    if np.isfinite(period):
        duration, count = period, int(np.clip(8 * period / pace, _CYCLE_POINTS, _STRANGE_POINTS))
    elif forcing:
        duration, count = forcing * _FORCED_PERIODS, _FORCED_PERIODS
    else:
        duration, count = _STRANGE_STEPS * pace, _STRANGE_POINTS
    loops = round(duration / forcing) if forcing else 1
    count = -(-count // loops) * loops
    points = onward(one, np.array([duration]), count + 1)[0]
    phases = np.arange(count + 1) * loops % count / count * bool(forcing)
    return points - one.dynamics.model.whole_turns(points), phases


def _phases(t: Floats, forcing: Floats) -> Floats:
    return np.where(forcing > 0, t / forcing % 1, 0.0)


def _rank(groups: Indices) -> Indices:
    """How many earlier entries have the same value."""
    order, rank = np.argsort(groups, kind="stable"), np.empty(len(groups), np.intp)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
