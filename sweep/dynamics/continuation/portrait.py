"""The lines of a phase portrait: cycles, separatrices, and a few ordinary orbits."""

import math
import threading
import warnings
from collections.abc import Iterator

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation import collocation
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.regions import Region
from sweep.flags import PortraitLine
from sweep.numerics import spread

SAMPLES = 400
_MOST_SADDLES = 6
_LENGTH = 5.0  # of a line, in widths of the frame
_OFF = 1e-5  # of the frame: where a separatrix starts
_BESIDE = 0.01  # and an orbit that leaves a repeller
_WIDER = 2.5  # frames from the middle: how far a separatrix may widen the frame
_AT_REST = 1e-5  # of the usual speed
_ONE_AT_A_TIME = threading.Lock()  # neither ODEPACK nor the filter of warnings is safe on threads

Line = tuple[PortraitLine, float, Floats]
"""Its kind, its period, and its states."""


def portrait(field: Field, region: Region) -> tuple[Floats, list[Line]]:
    """A frame, [end, variable], around all that the region holds, and the lines in it."""
    lines = [_cycle(field, cycle) for cycle in region.cycles or ()]
    frame = _frame(field, np.vstack([region.equilibria.state, *(line[2] for line in lines)]))
    if field.n > 1 and not field.forced:
        flow = _Flow(field.freeing(0, parameters=region.parameters), frame)
        lines += [(kind, np.nan, flow.line(x, kind)) for kind, x in flow.beside_equilibria(region)]
        # What leaves a saddle and turns back belongs to the picture.
        leaving = [x[~np.isnan(x[:, 0])] for kind, _, x in lines if kind == PortraitLine.LEAVING]
        near = [x for x in leaving if (np.abs(x - frame.mean(axis=0)) < _WIDER * flow.width).all()]
        if near:
            reach = np.quantile(np.vstack(near), [0, 1], axis=0)
            wider = np.array([np.minimum(frame[0], reach[0]), np.maximum(frame[1], reach[1])])
            frame = np.where(field.wrap > 0, frame, wider)
        flow = _Flow(flow.field, frame)
        lines += [
            (PortraitLine.ORBIT, np.nan, flow.line(x, PortraitLine.ORBIT)) for x in flow.inner()
        ]
    return frame, lines


def _cycle(field: Field, cycle: Point) -> Line:
    orbit = cycle.facts["orbit"]
    edges = np.append(0, orbit.mesh.cumsum())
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


class _Flow:
    """The field at unit speed in the frame, so that lines have one length whatever the rates."""

    def __init__(self, field: Field, frame: Floats) -> None:
        self.field, self.low, self.width = field, frame[0], frame[1] - frame[0]
        inside = self.low + self.width * spread.unit_points(33, field.n)[1:]
        speeds = np.linalg.norm(self._rates(inside) / self.width, axis=1)
        self.rest = _AT_REST * np.median(speeds) + 1e-300

    def _rates(self, x: Floats) -> Floats:
        return np.nan_to_num(self.field.first(0.0, x, self.field.parameters)[:, : self.field.n])

    def beside_equilibria(self, region: Region) -> Iterator[tuple[PortraitLine, Floats]]:
        field, n = self.field, self.field.n
        for x in region.equilibria.state[~region.equilibria.stable][:_MOST_SADDLES]:
            jacobian = field.at_place(field.place(x, field.parameters))[1][:, :n]
            if not np.isfinite(jacobian).all():
                continue
            values, vectors = np.linalg.eig(jacobian)
            for kind, sign in ((PortraitLine.LEAVING, 1), (PortraitLine.ARRIVING, -1)):
                # Only a manifold that is a curve can be drawn.
                if (chosen := sign * values.real > 0).sum() == 1:
                    way = vectors[:, chosen][:, 0].real * field.scale
                    way *= _OFF / np.linalg.norm(way / self.width)
                    beside = (x + way, x - way)
                    yield from ((kind, y) for y in beside if (y >= 0)[field.box.low == 0].all())
            if (values.real > 0).all():  # a repeller, inside whatever surrounds it
                yield PortraitLine.ORBIT, x + _BESIDE * self.width

    def inner(self) -> list[Floats]:
        starts = self.low + self.width * (0.05 + 0.9 * spread.unit_points(5, self.field.n)[1:])
        return [x for x in starts if self.field.holds(x, self.field.parameters)]

    def line(self, x: Floats, kind: PortraitLine) -> Floats:
        """In the order of time."""
        from scipy import integrate  # slow to import, and one range needs no portraits

        sign = -1 if kind == PortraitLine.ARRIVING else 1
        rates, p = self.field.in_own_units(), self.field.parameters

        def heading(x: Floats, _: float) -> Floats:
            rate = rates(x[None], p)[0][0]
            if not (speed := math.hypot(*(rate / self.width))) < math.inf:
                rate = np.nan_to_num(rate)
                speed = float(np.linalg.norm(rate / self.width))
            return np.asarray(rate * (sign / (speed + self.rest)))

        lengths = np.linspace(0, _LENGTH / (2 if kind == PortraitLine.ORBIT else 1), SAMPLES)
        small = self.width * np.where(self.field.relative, 1e-12, 1e-7)
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a line that meets a singularity just ends there
            states, facts = integrate.odeint(
                heading, x, lengths, rtol=1e-5, atol=small, full_output=True
            )
        collapsed = (states[1:, (self.field.box.low == 0) & ~self.field.relative] < 0).any(axis=1)
        states[1:][~np.logical_and.accumulate((facts["tcur"] >= lengths[1:]) & ~collapsed)] = np.nan
        return np.asarray(states[::sign])
