"""Attracting heteroclinic loops: saddles joined in a ring, each visit longer than the last.

The orbit itself soon outruns any budget, or the digits of its variables. So the loop is built from
the saddle that the cell is passing: each connection is followed to the next saddle, and the
eigenvalues say who leaves next and after how long (Hofbauer and Sigmund, Evolutionary Games and
Population Dynamics, chapter 17). The loop attracts if those times grow without bound.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.methods.control import AWAKE
from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.settling import endings, thresholds
from sweep.dynamics.settling.cohort import Cohort
from sweep.dynamics.settling.equilibrium import Problem
from sweep.dynamics.settling.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics import linear
from sweep.numerics.angles import nearest_turns
from sweep.numerics.rows import every, largest, some

_MOST_SADDLES = 12
_PASSAGES = (
    120  # a multiple of each likely length of a loop. As many again come first, to settle in
)
_NEAR = 5e-2  # of the variables' largest values: a state this near is at that saddle
_KICK = 1e-6  # likewise: how far from a saddle its connection begins
_MISS = 1e-9  # a connection that passes nearer than this to the stable manifold is on it
_ARRIVED = 1e-13  # the movement in a burst
# A connection that swings for longer has found a cycle. Steps are times those the cell has had.
_CONNECTING = {"tolerance": 1e-10, "lull": 1e-5, "steps": 30, "swings": 400}
_MARGIN = 0.05  # of the range that the cell has covered
_ZERO_RATE = 1e-7  # of the fastest: along a line of equilibria
# On each lap a dip deepens in proportion to its depth, and by a constant of either sign.
_GAIN = 3.0  # e-folds in a lap that outweigh that constant
# A variable that is no population cannot dip so deep. Then the orbit itself must close in, at a
# tolerance that keeps the steps' error from carrying it across the loop.
_CLOSING_IN = {"tolerance": 1e-12, "lull": 1e-7, "steps": 500, "swings": np.inf}
_UNKNOWN, _NONE = -1, -2


@dataclass
class _Network:
    """The saddles that each cell has been led to, [cell, saddle, ...], and their connections.

    There are n + 2 ways to leave one: by the invasion of each absent species, and in either sense
    along the unstable direction of those present.
    """

    cohort: Cohort
    scale: Floats
    count: Indices
    state: Floats
    invasion: Floats  # the growth rate of each absent species; NaN for the others
    unstable: Floats  # the positive eigenvalue among those present, or 0
    stable: Floats  # the weakest rate of decay among them, or else among the absent
    direction: Floats  # of `unstable`
    leads_to: Indices
    low: Floats  # of each cell, over its connections
    high: Floats
    present: Flags

    @classmethod
    def empty(cls, cohort: Cohort) -> "_Network":
        shape, n = (len(cohort), _MOST_SADDLES), cohort.dynamics.n
        return cls(
            cohort,
            np.maximum(cohort.seen, cohort.size),
            np.zeros(len(cohort), np.intp),
            np.full((*shape, n), np.nan),
            np.full((*shape, n), np.nan),
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((*shape, n)),
            np.full((*shape, n + 2), _UNKNOWN, np.int8),
            np.full((len(cohort), n), np.inf),
            np.full((len(cohort), n), -np.inf),
            np.zeros((len(cohort), n), bool),
        )

    def saddle_at(self, cells: Indices, x: Floats) -> Indices:
        """The number of the saddle near each state, entering it if it is new; or `_NONE`."""
        cohort, scale = self.cohort[cells], self.scale[cells]
        problem = Problem(cohort, ~cohort.absent, scale, x)
        root = problem.root(x)[0]
        offset = self.state[cells] - root[:, None]
        wrap = cohort.dynamics.wrap
        offset -= nearest_turns(offset, wrap)
        size = np.where(cohort.relative, np.abs(root) + _MISS * scale, scale)
        known = every(np.abs(offset) < _NEAR / 10 * size[:, None])
        number = np.where(some(known), known.argmax(axis=1), self.count[cells])
        jacobian = linear.in_units(problem.jacobian(root), scale)
        valid = every(np.abs(root - x) < _NEAR * scale) & linear.finite(jacobian)
        valid &= number < _MOST_SADDLES

        jacobian = np.where(valid[:, None, None], jacobian, 0.0)
        absent = _unfed(cohort, (root == 0) & problem.free, scale)
        diagonal = np.diagonal(jacobian, axis1=1, axis2=2)
        values, vectors = np.linalg.eig(linear.restricted(jacobian, problem.free & ~absent, 0.0))
        least = _ZERO_RATE * np.maximum(largest(np.abs(values)), largest(np.abs(diagonal)))
        rates = np.where(np.abs(values.real) > least[:, None], values.real, 0.0)
        valid &= ((rates > 0).sum(axis=1) <= 1) & some((rates > 0) | (absent & (diagonal > 0)))

        new = valid & ~some(known)
        place = cells[new], number[new]
        self.state[place] = root[new]
        self.invasion[place] = np.where(absent, diagonal, np.nan)[new]
        self.unstable[place] = np.maximum(largest(rates), 0.0)[new]
        weakest = largest(np.where(rates < 0, rates, -np.inf))
        dying = largest(np.where(absent & (diagonal < 0), diagonal, -np.inf))
        weakest = np.where(np.isfinite(weakest), weakest, dying)
        self.stable[place] = np.where(np.isfinite(weakest), -weakest, 0.0)[new]
        self.direction[place] = vectors.real[np.arange(len(x)), :, rates.argmax(axis=1)][new]
        self.count[cells[new]] += 1
        return np.where(valid, number, _NONE)

    def next_saddle(self, cells: Indices, saddle: Indices, way: Indices) -> Indices:
        unknown = self.leads_to[cells, saddle, way] == _UNKNOWN
        if unknown.any():
            place = cells[unknown], saddle[unknown], way[unknown]
            self.leads_to[place] = self._connection(*place)
        return self.leads_to[cells, saddle, way].astype(np.intp)

    def _connection(self, cells: Indices, saddle: Indices, way: Indices) -> Indices:
        cohort, scale, n = self.cohort[cells], self.scale[cells], self.cohort.dynamics.n
        state, invader = self.state[cells, saddle], np.eye(n + 2, n)[way]
        # An invader's eigenvector: its own row of the Jacobian is its rate alone.
        jacobian = linear.in_units(
            Problem(cohort, ~cohort.absent, scale, state).jacobian(state), scale
        )
        rate = np.nansum(invader * self.invasion[cells, saddle], axis=1)[:, None, None]
        matrix = rate * np.eye(n) - jacobian + rate * invader[:, :, None] * invader[:, None, :]
        vector = np.nan_to_num(linear.solved(matrix, rate[:, 0] * invader))
        vector = np.where(np.isnan(self.invasion[cells, saddle]), vector, invader)
        sense = (invader * np.where(cohort.logged, cohort.signs, np.sign(cohort.x))).sum(axis=1)
        along = np.select([way == n, way == n + 1], [1.0, -1.0])[:, None]
        vector = sense[:, None] * vector + along * self.direction[cells, saddle]
        kick = _KICK * scale * vector / largest(np.abs(vector))[:, None]
        end, low, high, nearest = _followed(cohort, state + kick, scale, **_CONNECTING)
        target = self.saddle_at(cells, end)

        # What grows at the next saddle must be absent from the connection, or else lie on its
        # stable manifold as far as can be told. A population that is merely tiny does not.
        there = cells, np.maximum(target, 0)
        moves = (self.unstable[there] > 0)[:, None] & (np.abs(self.direction[there]) > _ZERO_RATE)
        tiny = cohort.relative & (np.abs(self.state[there]) < _MISS * scale)
        tiny &= np.maximum(high, -low) > 0
        joined = ~some(tiny & (moves | (self.invasion[there] > 0)))
        # At its slowest the orbit is speed / rate away in each direction. Trace that back.
        unstable, stable = self.unstable[there], self.stable[there]
        miss = nearest / unstable * (nearest / stable) ** (unstable / stable)
        joined &= (unstable == 0) | (miss < _MISS)
        # Of the two senses, the orbit takes one that it has been along already.
        margin = _MARGIN * cohort.ever.extent
        within = (low >= cohort.ever.low - margin) & (high <= cohort.ever.high + margin)
        joined &= (target >= 0) & (every(within | (cohort.dynamics.wrap > 0)) | (way < n))

        self.present[cells[joined]] |= (np.maximum(high, -low) > 0)[joined]
        for bound, reached, both in ((self.low, low, np.minimum), (self.high, high, np.maximum)):
            ends = both(self.state[there], state)
            # What the connection adds as it leaves the next saddle is only the steps' error.
            beyond = np.where(np.abs(reached - ends) > _NEAR * scale, both(reached, ends), ends)
            bound[cells[joined]] = both(bound[cells], beyond)[joined]
        return np.where(joined, target, _NONE)


def _unfed(cohort: Cohort, zero: Flags, scale: Floats) -> Flags:
    """Those at ``zero`` that nothing feeds, if only because a parameter is 0."""
    dynamics = cohort.dynamics
    found = zero & dynamics.structure.invariant
    doubtful = zero & cohort.relative & ~found & (not dynamics.structure.kinked)
    for i in np.flatnonzero(doubtful.any(axis=0)):
        others = scale * (np.arange(dynamics.n) != i)
        found[:, i] = doubtful[:, i] & (dynamics.field(cohort.t, others, cohort.p)[:, i] == 0)
    return found


def _followed(
    parent: Cohort,
    start: Floats,
    scale: Floats,
    tolerance: float,
    lull: float,
    steps: float,
    swings: float,
) -> tuple[Floats, ...]:
    """An orbit's next lull, its low and high, and its least speed there."""
    options = dataclasses.replace(parent.options, t_end=None, stop_early=True)
    cohort = Cohort.starting(parent.dynamics, options, start, parent.p)
    cohort.seen, cohort.size = scale.copy(), scale.copy()
    cohort.lines[:, table.TOLERANCE], cohort.lines[:, table.LULL] = tolerance, lull
    end, low, high = np.full((3, *start.shape), np.nan)
    nearest, budget = (
        np.zeros(len(start)),
        steps * np.maximum(parent.tried, thresholds.SHORT_ROUND),
    )
    while len(cohort):
        cohort.run_round()
        quiet, woken = cohort.lines[:, table.QUIET], cohort.status == Status.WOKEN
        done = woken | ((quiet > 0) & (quiet < _ARRIVED))
        index, x = cohort.index[done], cohort.x
        end[index], low[index], high[index] = x[done], cohort.ever.low[done], cohort.ever.high[done]
        speed = largest(np.abs(cohort.dynamics.field(0.0, x, cohort.p)) / cohort.seen)
        nearest[index] = (speed * np.where(woken, quiet / (AWAKE * lull), 1.0))[done]
        done |= (cohort.tried > budget[cohort.index]) | (cohort.ever.swings > swings) | cohort.last
        done[endings.broken(cohort).cells] = True
        cohort = cohort[~done]
    return end, low, high, nearest


def judge(cohort: Cohort) -> Verdict:
    """The cells that are passing a saddle of an attracting loop."""
    waiting = (cohort.thorough | some(cohort.logged & ~cohort.fell)) & (cohort.ever.swings > 0)
    cells = np.flatnonzero(~cohort.timed & (waiting | (cohort.status == Status.WOKEN)))
    smooth = not (cohort.dynamics.structure.jumps_in_state or cohort.dynamics.stepper.switched)
    if not len(cells) or cohort.dynamics.n < 2 or not smooth:
        return Verdict(cells[:0], Regime.HETEROCLINIC)
    cohort = cohort[cells]
    network = _Network.empty(cohort)
    depth = np.log(network.scale) - cohort.level
    growth, visited, by_invasions = _itinerary(network, depth)

    present = network.present
    woken = np.where(cohort.status == Status.WOKEN, cohort.lines[:, table.QUIET], 1.0)
    deepest = largest(np.where(present & ~np.isnan(network.invasion[:, 0]), depth, 0.0))
    deepest = np.maximum(deepest, -np.log(np.minimum(cohort.quietest, woken)))
    gain = np.expm1(growth * network.count)
    possible = (gain > -thresholds.NEUTRAL) & (visited.sum(axis=1) == network.count)
    found = possible & (gain * deepest > _GAIN)
    if len(open_ := np.flatnonzero(possible & ~found & ~by_invasions)):
        known = network.count[open_]
        end = _followed(cohort[open_], cohort.x[open_], network.scale[open_], **_CLOSING_IN)[0]
        saddle = network.saddle_at(open_, end)
        found[open_] = (saddle >= 0) & (saddle < known)
    return Verdict(
        cells[found],
        Regime.HETEROCLINIC,
        network.low[found],
        network.high[found],
        extinct=(cohort.dynamics.nonnegative & ~present)[found],
        saddles=network.state[found],
    )


def _itinerary(network: _Network, depth: Floats) -> tuple[Floats, Flags, Flags]:
    """Go from saddle to saddle, keeping only how deep each absent species is.

    Gives the mean growth of the visits' length from one to the next, as a logarithm; the saddles
    that are visited in the end; and whether each of them is left by an invasion.
    """
    count, n = depth.shape
    growth, by_invasions = np.full(count, np.nan), np.ones(count, bool)
    visits = np.zeros((count, _MOST_SADDLES), np.intp)
    late = visits.astype(bool)
    cells = np.arange(count)
    saddle = network.saddle_at(cells, network.cohort.x)
    # The last column is for the unstable direction of those present.
    depth, total = np.column_stack([np.maximum(depth, 1.0), np.ones(count)]), np.zeros(count)
    for passage in range(2 * _PASSAGES):
        cells, depth, saddle = cells[saddle >= 0], depth[saddle >= 0], saddle[saddle >= 0]
        if not len(cells):
            break
        rates = np.column_stack([network.invasion[cells, saddle], network.unstable[cells, saddle]])
        times = np.where(rates > 0, depth / rates, np.inf)
        way, stay = times.argmin(axis=1), times.min(axis=1, keepdims=True)
        # In units of this visit, so that nothing overflows.
        depth = np.nan_to_num(depth / stay - rates, nan=0.0, posinf=1e200).clip(0.0, 1e200)
        depth[:, n] = network.stable[cells, saddle]
        visits[cells, saddle] += 1
        if passage >= _PASSAGES:
            total[cells] += np.log(stay[:, 0])
            late[cells, saddle] = True
            by_invasions[cells] &= way < n
        # Where both senses lead on, as in a figure of eight, they take turns.
        first = np.where(way == n, n + visits[cells, saddle] % 2, way)
        target = network.next_saddle(cells, saddle, first)
        other = (target < 0) & (way == n)
        target[other] = network.next_saddle(cells[other], saddle[other], 2 * n + 1 - first[other])
        saddle = target
    else:
        growth[cells] = total[cells] / _PASSAGES
    return growth, late, by_invasions
