"""The lines of a phase portrait: cycles, separatrices, and a few ordinary orbits."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from kernels import table
from kernels.routines import Stepper
from kernels.table import Floats, Status
from sweep.dynamics.continuation import switches
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.flags import PortraitLine
from sweep.model.compiled import Compiled
from sweep.numerics import spread
from sweep.systems.ode.continuation import collocation
from sweep.systems.ode.continuation.regions import Region

SAMPLES = 400
_MOST_SADDLES = 6
_LENGTH = 3.5  # of a line, in diagonals of the frame
_OFF = 1e-5  # of the frame: where a separatrix starts
_BESIDE = 0.01  # and an orbit that leaves a repeller
_WIDER = 2.5  # frames from the middle: how far a separatrix may widen the frame
_FAR = 1e9  # times the frame: from there no line comes back
_AT_REST = 1e-5  # of the usual speed of the slowest variable
_TOLERANCE = 1e-5
_FLOORS = 1e-19, 1e2  # of the frame, for a population and for any other variable
_STEPS = 2_000_000  # a line that meets a singularity just ends there

Line = tuple[PortraitLine, float, Floats]
"""Its kind, its period, and its states."""
_Starts = Iterator[tuple[PortraitLine, Floats]]


def portraits(
    compiled: Compiled, field: Field, regions: Sequence[Region]
) -> list[tuple[Floats, list[Line]]]:
    """For each region: a frame, [end, variable], around all that it holds, and the lines in it."""
    lines = [[_cycle(field, cycle) for cycle in region.cycles or ()] for region in regions]
    frames = [
        _frame(field, np.vstack([region.equilibria.state, *(line[2] for line in own)]))
        for region, own in zip(regions, lines, strict=True)
    ]
    if field.n > 1 and not field.forced:
        stepper = compiled.at_unit_speed()
        fields = [field.freeing(0, parameters=region.parameters) for region in regions]
        flows = list(map(_Flow, fields, frames))
        trials = _drawn(stepper, flows, map(_Flow.beside_equilibria, flows, regions))
        frames = list(map(_Flow.widened, flows, trials))
        flows = list(map(_Flow, fields, frames))
        more = _drawn(stepper, flows, map(_Flow.starts, flows, regions))
        lines = [[*cycles, *orbits] for cycles, orbits in zip(lines, more, strict=True)]
    return list(zip(frames, lines, strict=True))


def _cycle(field: Field, cycle: Point) -> Line:
    orbit = cycle.facts["orbit"]
    edges = collocation.edges(orbit.mesh)
    times = np.interp(np.linspace(0, 1 - 1e-12, SAMPLES), np.linspace(0, 1, len(edges)), edges)
    values = collocation.resampled(orbit.nodes, orbit.mesh, times[:, None])
    kind = PortraitLine.UNSTABLE_CYCLE if cycle.unstable > 0 else PortraitLine.STABLE_CYCLE
    return kind, cycle.facts["period"], orbit.states(values) * field.scale


def _frame(field: Field, states: Floats) -> Floats:
    box = field.box
    states = states if len(states) else box.anchor[None]
    low, high = states.min(axis=0), states.max(axis=0)
    low = np.where(box.low == 0, 0.0, low)
    flat = high - low < 1e-3 * field.scale
    margin = np.where(flat, 2 * field.scale, (high - low) * np.where(box.low == 0, 0.35, 0.25))
    ends = np.array([np.maximum(low - margin, np.minimum(low, box.low)), high + margin])
    return np.where(field.wrap > 0, [box.low, box.high], ends)


def _modes(field: Field, x: Floats) -> tuple[np.ndarray, np.ndarray] | None:
    """An equilibrium's eigenvalues and scaled eigenvectors, if it has any.

    On a switch they are those of the sliding flow, and the line on which orbits arrive or leave.
    """
    own, x, p = switches.piece_of(field, x, field.parameters)
    matrix = own.at_place(own.place(x, p))[1][:, : own.n]
    values, n = own.steady.eigenvalues(matrix, x, p), field.n
    if not np.isfinite(values).all():
        return None
    if own.on is None:
        return np.linalg.eig(matrix)
    shift = np.diag(np.arange(n + 1) < n)  # the gap has no rate
    vectors = np.array([np.linalg.svd(matrix - value.real * shift)[2][-1, :n] for value in values])
    vectors[np.isinf(own.steady.shown(values))] = matrix[:n, n]
    return values, vectors.T


class _Flow:
    """The field at unit speed in the frame, so that lines have one length whatever the rates."""

    def __init__(self, field: Field, frame: Floats) -> None:
        self.field, self.frame, self.middle = field, frame, frame.mean(axis=0)
        self.low, self.width = frame[0], frame[1] - frame[0]
        inside = self.low + self.width * spread.unit_points(33, field.n)[1:]
        speeds = np.median(np.abs(self._rates(inside)) / self.width, axis=0)
        self.rest = _AT_REST * min(speeds[speeds > 0], default=1.0)

    def _rates(self, x: Floats) -> Floats:
        return np.nan_to_num(self.field.steady.residual(0.0, x, self.field.parameters))

    def beside_equilibria(self, region: Region) -> _Starts:
        field, found = self.field, region.equilibria
        for x in found.state[~found.stable][:_MOST_SADDLES]:
            if not (modes := _modes(field, x)):
                continue
            values, vectors = modes
            for kind, sign in ((PortraitLine.LEAVING, 1), (PortraitLine.ARRIVING, -1)):
                # Only a manifold that is a curve can be drawn.
                if (chosen := sign * values.real > 0).sum() == 1:
                    way = vectors[:, chosen][:, 0].real * field.scale
                    way *= _OFF / np.linalg.norm(way / self.width)
                    beside = (x + way, x - way)
                    yield from ((kind, y) for y in beside if (y >= 0)[field.box.low == 0].all())
            if (values.real > 0).all():  # a repeller, inside whatever surrounds it
                yield PortraitLine.ORBIT, x + _BESIDE * self.width

    def starts(self, region: Region) -> _Starts:
        yield from self.beside_equilibria(region)
        for x in self.low + self.width * (0.05 + 0.9 * spread.unit_points(5, self.field.n)[1:]):
            if self.field.holds(x, self.field.parameters):
                yield PortraitLine.ORBIT, x

    def widened(self, lines: list[Line]) -> Floats:
        """The frame with what leaves a saddle and turns back, which belongs to the picture."""
        frame = self.frame
        leaving = (x[~np.isnan(x[:, 0])] for kind, _, x in lines if kind == PortraitLine.LEAVING)
        near = [x for x in leaving if (np.abs(x - self.middle) < _WIDER * self.width).all()]
        wider = np.quantile(np.vstack([frame, *near]), [0, 1], axis=0)
        return np.where(self.field.wrap > 0, frame, wider)

    def while_possible(self, path: Floats) -> Floats:
        """NaN from where a variable collapses, or a definition leaves its bounds."""
        field, box = self.field, self.field.box
        defined = (r + _OFF for r in box.room_of_definitions(path, field.parameters, self.width))
        room = np.hstack([*defined, path[:, (box.low == 0) & ~field.relative]])
        room[0] = 0.0
        return np.where(np.logical_or.accumulate((room < 0).any(axis=1))[:, None], np.nan, path)


def _drawn(stepper: Stepper, flows: list[_Flow], starts: Iterable[_Starts]) -> list[list[Line]]:
    """For each flow, the lines from its starts, in the order of time. All are followed at once."""
    wanted = [(flow, *start) for flow, own in zip(flows, starts, strict=True) for start in own]
    lines: dict[_Flow, list[Line]] = {flow: [] for flow in flows}
    if wanted:
        owners, kinds, x = zip(*wanted, strict=True)
        signs = [-1 if kind == PortraitLine.ARRIVING else 1 for kind in kinds]
        p = [
            [*flow.field.parameters, sign, flow.rest, *flow.middle, *flow.width]
            for flow, sign in zip(owners, signs, strict=True)
        ]
        shares = np.where(np.array(kinds) == PortraitLine.ORBIT, 0.5, 1.0)
        paths = _followed(stepper, np.array(x), np.array(p), shares * _LENGTH * len(x[0]) ** 0.5)
        for flow, kind, sign, path in zip(owners, kinds, signs, paths, strict=True):
            lines[flow].append((kind, np.nan, flow.while_possible(path)[::sign]))
    return list(lines.values())


def _followed(stepper: Stepper, x: Floats, p: Floats, lengths: Floats) -> Floats:
    """Evenly spaced states, [line, sample, variable]. At unit speed, any equilibrium is stiff."""
    at, cells, spacing = stepper.layout, stepper.table(x, p), lengths / (SAMPLES - 1)
    cells[:, table.STIFF], cells[:, table.TOLERANCE] = 1, _TOLERANCE
    cells[:, table.ESCAPE] = _FAR * np.abs(p[:, -2 * at.n :]).max(axis=1)
    cells[:, table.STEP], cells[:, table.MAX_STEP], cells[:, table.MIN_STEP] = _OFF, spacing, 1e-20
    cells[:, table.BUDGET] = _STEPS
    cells[:, at.floor : at.weight] = p[:, -at.n :] * np.where(stepper.relative, *_FLOORS)
    paths, going = np.full((len(x), SAMPLES, at.n), np.nan), np.arange(len(x))
    paths[:, 0] = x
    for sample in range(1, SAMPLES):
        cells[:, table.STOP] = sample * spacing[going]
        stepper.advance(cells)
        reached = cells[:, table.STATUS] == Status.REACHED
        cells, going = cells[reached], going[reached]
        paths[going, sample] = cells[:, at.state :]
    return paths
