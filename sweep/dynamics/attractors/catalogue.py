"""The attractors that one task has found, and the map from a start to one of them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.attractors import continua
from sweep.dynamics.attractors.attractor import FACTS, Attractor
from sweep.dynamics.settle import judge
from sweep.dynamics.system import Evolution
from sweep.dynamics.verdict import Batch, Verdict
from sweep.flags import OPEN, AttractorKind, Reason, Regime, Unlabelled
from sweep.numerics.rows import every, rank_within, some

_WAVES = (16, 256)  # starts of each cell that go ahead, so that the rest meet known attractors
_ROUND = 512  # steps, or this share of those so far:
_ROUND_GROWTH = 0.3
_STAY, _STAY_STRANGE = 2, 4  # rounds in a row that a start must be near an attractor
_TESTED = 8  # starts of each cell that the detectors see in each round, until the rounds are long
_LONG_ROUND = 20_000
MOST_ATTRACTORS = 256  # in one cell


@dataclass
class Catalogue:
    evolution: Evolution
    p: Floats  # a row for each cell of parameters
    width: Floats
    expected: Flags  # the variables that some start has. One that all lack is left out of account
    attractors: list[Attractor] = field(default_factory=list)
    # Those reached only by starts that lack a species, which might invade them.
    on_faces: set[int] = field(default_factory=set)
    chaos_times: dict[int, float] = field(default_factory=dict)  # when each was called chaotic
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
        wave = np.searchsorted(_WAVES, rank_within(cell[order]), "right")
        for number in np.unique(wave):
            chosen = order[wave == number]
            labels[chosen] = self._run(x[chosen], cell[chosen])
        self._join_continua(labels)
        return labels

    def _join_continua(self, labels: Indices) -> None:
        """The first points on a curved line may have been too far apart to be joined."""
        for cell in self._one_by_one:
            known = self._of_cell[cell]
            for second in known[::-1]:
                for first in known[: known.index(second)]:
                    pair = self.attractors[first], self.attractors[second]
                    if both := continua.merged(self.evolution.steady, self.p[cell], *pair):
                        self.attractors[first], labels[labels == second] = both, first
                        known.remove(second)
                        self.on_faces -= set() if second in self.on_faces else {first}
                        self.on_faces.add(second)  # so that the results leave it out
                        break

    def _run(self, x: Floats, cell: Indices) -> Indices:
        evolution, batch = self.evolution, self.evolution.start(x, self.p[cell])
        labels = np.full(len(x), Unlabelled.PENDING.value)
        near, stay = np.full(len(x), -1), np.zeros(len(x), np.intp)
        while len(batch):
            # The points of a forced strange attractor lie at phase zero.
            steps = np.maximum(_ROUND, _ROUND_GROWTH * batch.tried)
            for verdict in evolution.advance(batch, steps, strobe=True):
                self._enter(verdict, cell, labels)

            index, now = batch.index, self._nearest(batch, cell[batch.index])
            now[batch.waiting] = -1
            stay[index], near[index] = np.where(now == near[index], stay[index] + 1, 1), now
            needed = [_STAY_STRANGE if a.strange else _STAY for a in self.attractors] + [np.inf]
            arrived = (stay[index] >= np.take(needed, now)) & (labels[index] == Unlabelled.PENDING)
            labels[index[arrived]] = now[arrived]

            turn = (rank_within(cell[index]) < _TESTED) | (batch.tried > _LONG_ROUND)
            turn |= np.isin(cell[index], list(self._one_by_one)) | batch.leaving_saddle
            # Points cannot tell whether a start will fall into a 0/0 point, but a detector can.
            due = batch.last | some(batch.dying & evolution.steady.structure.singular)
            due = (due | (turn & (now < 0))) & (labels[index] == Unlabelled.PENDING)
            for verdict in judge(evolution, batch[due])[0] if due.any() else ():
                self._enter(verdict, cell, labels)
            going = labels[index] == Unlabelled.PENDING
            batch = batch if going.all() else batch[going]
        return labels

    def _nearest(self, batch: Batch, cell: Indices) -> Indices:
        """The attractor that each state is within reach of, or -1. A strange one comes last."""
        x, phases, singular = batch.x, _phases(batch), self.evolution.steady.structure.singular
        nearest, least = np.full(len(x), -1), np.full(len(x), np.inf)
        order = np.argsort(cell, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1):
            for number in self._of_cell[int(cell[members[0]])]:
                attractor = self.attractors[number]
                if (attractor.maximum[singular] == 0).sum() > 1 or not attractor.draws_what_is_near:
                    continue
                distance = attractor.distance(x[members], phases[members]) + attractor.strange
                # What holds only while a species is absent cannot hold a start that has it.
                if number in self.on_faces:
                    lacking = (attractor.maximum == 0) & attractor.relative
                    distance[some((x[members] != 0) & lacking)] = np.inf
                better = members[distance < least[members]]
                nearest[better], least[better] = number, distance[distance < least[members]]
        return nearest

    def _enter(self, verdict: Verdict, cell: Indices, labels: Indices) -> None:
        """Label the starts of a verdict, adding the attractors that are new."""
        cell, unknown = cell[verdict.batch.index], np.isin(verdict.regime, OPEN)
        result = np.select(
            [verdict.regime == Regime.DIVERGED, unknown, ~verdict.attracting],
            [Unlabelled.ESCAPED.value, Unlabelled.UNDECIDED.value, Unlabelled.NEUTRAL.value],
            Unlabelled.PENDING.value,
        )
        np.add.at(self.reasons, (cell[unknown], verdict.reason[unknown]), 1)
        for home in np.unique(cell[result == Unlabelled.PENDING]).tolist():
            members, tried = np.flatnonzero((cell == home) & (result == Unlabelled.PENDING)), 0
            while len(members):
                if tried == len(self._of_cell[home]):
                    found = self._attractor(verdict[members[:1]], home)
                    result[members[0]], members = self._add(found), members[1:]
                    continue
                number, tried = self._of_cell[home][tried], tried + 1
                same = self._claim(number, verdict[members])
                result[members[same]], members = number, members[~same]
        for k in np.flatnonzero((verdict.regime == Regime.CHAOTIC) & (result >= 0)):
            self.chaos_times.setdefault(int(result[k]), float(verdict.batch.t[k]))
        complete = ~some((verdict.batch.running_max == 0) & self.expected)
        self.on_faces -= set(result[complete | (verdict.regime == Regime.COLLAPSED)].tolist())
        labels[verdict.batch.index] = result

    def _claim(self, number: int, verdict: Verdict) -> Flags:
        """Which of the verdict's starts are on a known attractor. A continuum grows by them."""
        known, mean = self.attractors[number], verdict.mean
        same = (_kinds(verdict) == known.kind) & every(verdict.extinct == known.extinct)
        if known.strange or not same.any():
            return np.zeros(len(verdict), bool)
        if known.kind == AttractorKind.CONTINUUM:
            steady = self.evolution.steady
            same[same] = continua.joins(steady, self.p[known.cell], known, mean[same])
            self.attractors[number] = continua.extended(known, mean[same])
            return same
        x = mean if known.kind == AttractorKind.EQUILIBRIUM else verdict.batch.x
        facts = verdict.period, verdict.minimum, verdict.maximum
        return same & known.holds(*facts, x, _phases(verdict.batch))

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

    def _attractor(self, verdict: Verdict, cell: int) -> Attractor | None:
        """The attractor of a verdict on one start, with points on it."""
        kind, one = AttractorKind(_kinds(verdict)[0]), verdict.batch
        facts = {name: getattr(verdict, name)[0] for name in FACTS}
        points, phases = verdict.mean, np.zeros(1)
        if kind == AttractorKind.COLLAPSED:
            points = one.x
        elif verdict.saddles is not None:
            points = verdict.saddles[0, every(np.isfinite(verdict.saddles[0]))]
            points, phases = np.vstack([points, points[:1]]), np.zeros(len(points) + 1)
        elif verdict.regime != Regime.EQUILIBRIUM:
            points, phases = self.evolution.sample(one, float(facts["period"]))
            points = np.where((verdict.minimum == 0) & (verdict.maximum == 0), 0.0, points)
        if not np.isfinite(points).all():  # it left after all
            self.reasons[cell, Reason.NOT_SETTLED] += 1
            return None
        facts |= {"wrap": self.evolution.steady.wrap, "width": self.width}
        facts |= {"points": points, "phases": phases, "relative": one.relative[0]}
        return Attractor(cell, kind, **facts)


def _kinds(verdict: Verdict) -> Indices:
    return np.where(verdict.continuum, AttractorKind.CONTINUUM, verdict.regime)


def _phases(batch: Batch) -> Floats:
    return np.where(batch.forcing > 0, batch.t / batch.forcing % 1, 0.0)
