"""Attracting heteroclinic loops: saddles joined in a circuit, each visit longer than the last.

The orbit itself soon outruns any budget, or the digits of its variables. So the loop is built from
the saddle that the cell is passing: each connection is followed to the next saddle, and the
eigenvalues say who leaves next and after how long (Hofbauer and Sigmund, Evolutionary Games and
Population Dynamics, chapter 17). The loop attracts if those times grow without bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kernels import table
from kernels.methods.control import UNDER_WAY
from kernels.table import Flags, Floats, Indices
from sweep.dynamics import stability
from sweep.dynamics.verdict import Verdict
from sweep.flags import Regime
from sweep.numerics import linear
from sweep.numerics.angles import nearest_turns
from sweep.numerics.rows import every, largest, some
from sweep.systems.ode import thresholds
from sweep.systems.ode.batch import FlowBatch
from sweep.systems.ode.detectors import endings
from sweep.systems.ode.detectors.equilibrium import Problem
from sweep.systems.ode.detectors.section import FINEST, NEUTRAL

_MOST_SADDLES = 12
_PASSAGES = 120  # a multiple of each likely length of a loop. As many come first, to settle in
_NEAR = 5e-2  # of the variables' largest values: a state this near is at a saddle, or on the orbit
_SAME = 5e-3  # likewise: roots this near are one saddle
_CLOSE = 1e-7  # likewise: how near to a saddle a connection begins, and an orbit closes in
_MISS = 1e-9  # a connection that passes nearer than this to the stable manifold is on it
_OSCILLATIONS = 200  # a connection that makes more has found a cycle
_EFFORT = 500  # an orbit is followed for this many times the steps that the cell has had
# On each lap a dip deepens in proportion to its depth, and by a constant of either sign.
_GAIN = 3.0  # e-folds in a lap that outweigh that constant
_NONE = -1
_DEEPEST = np.finfo(float).max ** 0.5


@dataclass
class _Network:
    """The saddles that each cell has been led to, [cell, saddle, ...], and their connections.

    There are n + 2 ways to leave one: by the invasion of each absent species, and in either sense
    along the unstable direction of those present.
    """

    batch: FlowBatch
    scale: Floats
    count: Indices
    state: Floats
    invasion: Floats  # the growth rate of each absent species; NaN for the others
    unstable: Floats  # the positive eigenvalue among those present, or 0
    stable: Floats  # the weakest rate of decay among them, or else among the absent
    direction: Floats  # of `unstable`
    followed: Flags  # each way
    leads_to: Indices
    low: Floats  # of each cell, over its connections
    high: Floats
    present: Flags

    @classmethod
    def empty(cls, batch: FlowBatch) -> "_Network":
        shape, n = (len(batch), _MOST_SADDLES), batch.flow.n
        return cls(
            batch,
            np.maximum(batch.running_max, batch.size),
            np.zeros(len(batch), np.intp),
            np.full((*shape, n), np.nan),
            np.full((*shape, n), np.nan),
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((*shape, n)),
            np.zeros((*shape, n + 2), bool),
            np.full((*shape, n + 2), _NONE, np.int8),
            np.full((len(batch), n), np.inf),
            np.full((len(batch), n), -np.inf),
            np.zeros((len(batch), n), bool),
        )

    def saddle_at(self, cells: Indices, x: Floats) -> Indices:
        """The number of the saddle near each state, entering it if it is new; or `_NONE`."""
        batch, scale = self.batch[cells], self.scale[cells]
        problem = Problem(batch, ~batch.absent, scale, x)
        root = problem.root(x)[0]
        offset = self.state[cells] - root[:, None]
        offset -= nearest_turns(offset, batch.flow.wrap)
        size = np.where(batch.relative, np.abs(root) + _MISS * scale, scale)
        known = every(np.abs(offset) < _SAME * size[:, None])
        number = np.where(some(known), known.argmax(axis=1), self.count[cells])
        jacobian = linear.in_units(problem.jacobian(root), scale)
        valid = every(np.abs(root - x) < _NEAR * scale) & linear.finite(jacobian)
        valid &= number < _MOST_SADDLES

        jacobian = np.where(valid[:, None, None], jacobian, 0.0)
        absent = _unfed(batch, (root == 0) & problem.free, scale)
        diagonal = np.diagonal(jacobian, axis1=1, axis2=2)
        values, vectors = np.linalg.eig(linear.restricted(jacobian, problem.free & ~absent, 0.0))
        least = stability.SPLIT * np.maximum(largest(np.abs(values)), largest(np.abs(diagonal)))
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
        unknown = ~self.followed[cells, saddle, way]
        if unknown.any():
            place = cells[unknown], saddle[unknown], way[unknown]
            self.leads_to[place], self.followed[place] = self._connection(*place), True
        return self.leads_to[cells, saddle, way].astype(np.intp)

    def _connection(self, cells: Indices, saddle: Indices, way: Indices) -> Indices:
        batch, scale, n = self.batch[cells], self.scale[cells], self.batch.flow.n
        state, invader = self.state[cells, saddle], np.eye(n + 2, n)[way]
        # An invader's eigenvector: its own row of the Jacobian is its rate alone.
        problem = Problem(batch, ~batch.absent, scale, state)
        jacobian = linear.in_units(problem.jacobian(state), scale)
        rate = np.nansum(invader * self.invasion[cells, saddle], axis=1)[:, None, None]
        matrix = rate * np.eye(n) - jacobian + rate * invader[:, :, None] * invader[:, None, :]
        vector = np.nan_to_num(linear.solved(matrix, rate[:, 0] * invader))
        vector = np.where(np.isnan(self.invasion[cells, saddle]), vector, invader)
        sense = (invader * np.where(batch.logged, batch.signs, np.sign(batch.x))).sum(axis=1)
        along = np.select([way == n, way == n + 1], [1.0, -1.0])[:, None]
        vector = sense[:, None] * vector + along * self.direction[cells, saddle]
        kick = _CLOSE * scale * vector / largest(np.abs(vector))[:, None]
        end, low, high, nearest = _followed(
            batch, state + kick, scale, thresholds.PASSAGE, _OSCILLATIONS
        )
        target = self.saddle_at(cells, end)

        # What grows at the next saddle must be absent from the connection, or else lie on its
        # stable manifold as far as can be told. A population that is merely tiny does not.
        there = cells, np.maximum(target, 0)
        moves = (self.unstable[there] > 0)[:, None] & (
            np.abs(self.direction[there]) > stability.SPLIT
        )
        tiny = batch.relative & (np.abs(self.state[there]) < _MISS * scale)
        tiny &= np.maximum(high, -low) > 0
        joined = ~some(tiny & (moves | (self.invasion[there] > 0)))
        # At its slowest the orbit is speed / rate away in each direction. Trace that back.
        unstable, stable = self.unstable[there], self.stable[there]
        miss = nearest / unstable * (nearest / stable) ** (unstable / stable)
        joined &= (unstable == 0) | (miss < _MISS)
        # Of the two senses, the orbit takes one that it has been along already.
        margin = _NEAR * batch.ever.extent
        within = (low >= batch.ever.low - margin) & (high <= batch.ever.high + margin)
        joined &= (target >= 0) & (every(within | (batch.flow.wrap > 0)) | (way < n))

        self.present[cells[joined]] |= (np.maximum(high, -low) > 0)[joined]
        for bound, reached, both in ((self.low, low, np.minimum), (self.high, high, np.maximum)):
            ends = both(self.state[there], state)
            # What the connection adds as it leaves the next saddle is only the steps' error.
            beyond = np.where(np.abs(reached - ends) > _NEAR * scale, both(reached, ends), ends)
            bound[cells[joined]] = both(bound[cells], beyond)[joined]
        return np.where(joined, target, _NONE)


def _unfed(batch: FlowBatch, zero: Flags, scale: Floats) -> Flags:
    """Those at ``zero`` that nothing feeds, if only because a parameter is 0."""
    flow = batch.flow
    found = zero & flow.structure.invariant
    doubtful = zero & batch.relative & ~found & (not flow.structure.kinked)
    for i in np.flatnonzero(doubtful.any(axis=0)):
        others = scale * (np.arange(flow.n) != i)
        found[:, i] = doubtful[:, i] & (batch.field(others)[:, i] == 0)
    return found


def _followed(
    parent: FlowBatch, start: Floats, scale: Floats, passage: float, oscillations: float
) -> tuple[Floats, ...]:
    """An orbit's next saddle passage, its low and high so far, and its least speed there.

    The tolerance keeps the steps' error from carrying it across the loop.
    """
    # A change of method would change the movement in a burst, and pass for a saddle.
    options = replace(parent.options, t_end=None, method="rk4")
    batch = FlowBatch.starting(replace(parent.flow, borders=()), options, start, parent.p)
    batch.table[:, table.STIFF], batch.table[:, table.TIME] = parent.stiff, parent.faded.clip(0)
    batch.running_max, batch.size = scale.copy(), scale.copy()
    batch.table[:, table.TOLERANCE], batch.table[:, table.PASSAGE] = FINEST, passage
    end, low, high = np.full((3, *start.shape), np.nan)
    nearest = np.zeros(len(start))
    budget = _EFFORT * np.maximum(parent.tried, thresholds.SHORT_ROUND)
    while len(batch):
        batch.run_round()
        quiet, leaving = batch.table[:, table.QUIET], batch.leaving_saddle
        done = leaving | ((quiet > 0) & (quiet < FINEST))
        index, x = batch.index[done], batch.x
        end[index], low[index], high[index] = x[done], batch.ever.low[done], batch.ever.high[done]
        speed = largest(np.abs(batch.field(x)) / batch.running_max)
        nearest[index] = (speed * np.where(leaving, quiet / (UNDER_WAY * passage), 1.0))[done]
        done |= (batch.tried > budget[batch.index]) | batch.last
        done |= batch.ever.half_oscillations > 2 * oscillations
        batch = endings.unbroken(batch[~done])
    return end, low, high, nearest


def _may_be_passing(batch: FlowBatch) -> Flags:
    flow = batch.flow
    able = flow.n > 1 and not (flow.structure.jumps_in_state or flow.stepper.switched)
    due = (batch.thorough | some(batch.logged & ~batch.fell)) & (batch.ever.half_oscillations > 0)
    return ~batch.timed & (due | batch.leaving_saddle) & able


def _on_loop(batch: FlowBatch) -> Iterator[Verdict[FlowBatch]]:
    """The cells that are passing a saddle of an attracting loop."""
    network = _Network.empty(batch)
    depth = np.log(network.scale) - batch.logarithms
    growth, visited, by_invasions = _itinerary(network, depth)

    present = network.present
    quiet = np.where(batch.leaving_saddle, batch.table[:, table.QUIET], 1.0)
    deepest = largest(np.where(present & ~np.isnan(network.invasion[:, 0]), depth, 0.0))
    deepest = np.maximum(deepest, -np.log(np.minimum(batch.quietest, quiet)))
    gain = np.expm1(growth * network.count)
    possible = (gain > -NEUTRAL) & (visited.sum(axis=1) == network.count)
    found = possible & (gain * deepest > _GAIN)
    # A variable that is no population cannot dip so deep. Then the orbit itself must close in.
    if len(open_ := np.flatnonzero(possible & ~found & ~by_invasions)):
        known = network.count[open_]
        end = _followed(batch[open_], batch.x[open_], network.scale[open_], _CLOSE, np.inf)[0]
        saddle = network.saddle_at(open_, end)
        found[open_] = (saddle >= 0) & (saddle < known)
    facts = {"minimum": network.low, "maximum": network.high, "saddles": network.state}
    extinct = batch.flow.nonnegative & ~present
    yield Verdict.on(batch, found, Regime.HETEROCLINIC, extinct=extinct, **facts)


LOOP = _may_be_passing, _on_loop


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
    saddle = network.saddle_at(cells, network.batch.x)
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
        depth = np.nan_to_num(depth / stay - rates, nan=0.0, posinf=_DEEPEST).clip(0.0, _DEEPEST)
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
