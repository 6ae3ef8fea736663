"""A cycle among switches: the field on its arcs, how they are joined, and where it may touch one.

An arc's guards are the gap of each switch, signed by its side, and then two for sliding: how fast
the fields below and above come towards the switch. All are positive where the arc is real.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from kernels.routines import Scaled
from kernels.table import Flags, Floats
from sweep.dynamics.continuation.field import Field
from sweep.model.modes import Modes
from sweep.systems.ode.continuation import collocation
from sweep.systems.ode.continuation.collocation import DEGREE
from sweep.systems.ode.continuation.orbit import SLIDES, Orbit

START, INSIDE, END = 1, 0, -1  # of an arc

_TRACE = 1e-100  # of a species that is absent: its invasion follows the piece beside the face
_DEEPEST = -200.0  # logarithm: below it, a gap's derivatives may overflow
_ON_SWITCH = 1e-5  # of the cycle's size: the error of a simulation that slides
_LEVEL = 1e-7  # the noise of what is the same all round a cycle
_TOGETHER = 1e-9  # how far apart two switches may be that a cycle crosses at once
_CLOSER = np.array([1 / 8, 1 / 4, 1 / 2])
_AROUND = np.linspace(-1, 1, 17)

_MODES: dict[str, Modes] = {}


@dataclass(frozen=True)
class Touch:
    """A place at which a guard would first fail: a minimum inside an arc, or one of its ends."""

    room: float  # the distance in units of the cycle's size; or the sine of a crossing's angle
    arc: int
    guard: int
    place: int
    time: float
    values: Floats  # as in the profile


def sliding(sides: Floats) -> int | None:
    each = sides.tolist()
    return each.index(SLIDES) if SLIDES in each else None


def _ending(before: Floats, after: Floats) -> int:
    """The guard whose zero ends an arc. Crossing one switch may also end sliding along another."""
    changed = np.flatnonzero(before != after)
    crossed = changed[before[changed] != SLIDES]
    return int(crossed[0] if len(crossed) else len(before) + after[changed[0]])


class Switches:
    """All is in the coordinates of an orbit's profile, unless others are asked for."""

    def __init__(self, field: Field, modes: Modes) -> None:
        self.field, self._modes, self._scaled = field, modes, dict[object, Scaled]()
        self.jumps = np.array([switch.jumps for switch in modes.pieces.switches])
        self._free = np.array(field.free, np.intp)
        self._units = np.append(field.scale, np.diff(field.ranges[self._free]))

    @classmethod
    def of(cls, field: Field) -> "Switches | None":
        """None for a smooth model."""
        n, model = field.n, field.steady.model
        if field.derivatives[0].results == n * (1 + n + len(field.ranged)):  # it lists no kink
            return None
        key = repr(
            (model.names, model.parameters, model.equations, model.definitions, field.ranged)
        )
        if key not in _MODES:
            _MODES.clear()
            _MODES[key] = Modes(model, field.ranged)
        return cls(field, _MODES[key]) if _MODES[key].pieces else None

    def _parameters(self, orbit: Orbit, sides: Floats, pull: float = 0.0) -> Floats:
        return np.concatenate([self.field.parameters_at(orbit.q), sides, [pull]])

    def in_mode(
        self, orbit: Orbit, sides: Floats, points: Floats, pull: float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """The field, its derivatives, and the growth of each absent variable."""
        k = sliding(sides)
        if (key := (k, orbit.present.tobytes(), orbit.signs.tobytes())) not in self._scaled:
            given = len(self.field.ranged), self._free, self._units, orbit.present, orbit.signs
            self._scaled[key] = Scaled(self._modes.rates(k), *given)
        return self._scaled[key](points, self._parameters(orbit, sides, pull))

    def rates(self, orbit: Orbit, points: Floats, pull: float) -> tuple[Floats, ...]:
        """The same at equally many points in each interval, each in its own arc's mode."""
        own = points.reshape(len(orbit.mesh), -1, points.shape[-1])
        found = (
            self.in_mode(orbit, sides, own[arc].reshape(-1, own.shape[2]), pull)
            for arc, sides in zip(orbit.arcs, orbit.sides, strict=True)
        )
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def _states(self, orbit: Orbit, points: Floats) -> Floats:
        y = orbit.states(np.where(orbit.signs != 0, np.maximum(points, _DEEPEST), points))
        return np.where(orbit.present, y, _TRACE) * self.field.scale

    def guards(self, orbit: Orbit, sides: Floats, points: Floats) -> tuple[Floats, Floats]:
        """[point, guard], and their derivatives in the coordinates and the free parameters."""
        x, n, count = self._states(orbit, points), self.field.n, len(sides) + 2
        found = self._modes.guards(sliding(sides))(0.0, x, self._parameters(orbit, sides))
        columns = np.append(np.flatnonzero(orbit.present), n + self._free)
        units = np.tile(self._units[np.append(orbit.present, self._free >= 0)], (len(x), 1))
        logged = np.flatnonzero(orbit.signs)
        units[:, logged] = x[:, columns[logged]]
        slopes = found[:, count:].reshape(len(x), count, -1)[:, :, columns] * units[:, None]
        signs = np.append(2 * sides - 1, [1.0, 1.0])
        return found[:, :count] * signs, slopes * signs[:, None]

    def _rooms(
        self, orbit: Orbit, sides: Floats, points: Floats, size: Floats
    ) -> tuple[Floats, ...]:
        """Each guard's value, its distance from zero, and the unit normal there."""
        values, slopes = self.guards(orbit, sides, points)
        slopes[:, :, : len(size)] *= size
        length = np.sqrt(np.einsum("kgi,kgi->kg", slopes, slopes))
        rooms = values / length
        return values, np.where(np.isnan(rooms), np.inf, rooms), slopes / length[:, :, None]

    def _junctions(self, orbit: Orbit) -> list[tuple[int, Floats, Floats, Floats]]:
        """For each arc's end: the next interval, the values there, the sides before and after."""
        after = np.append(orbit.starts[1:], 0)
        ends = orbit.profile[after, :1]
        ends[-1] += orbit.turns
        return list(zip(after, ends, orbit.sides, np.roll(orbit.sides, -1, axis=0), strict=True))

    def conditions(self, orbit: Orbit) -> tuple[Floats, Floats]:
        """That each arc ends where its guard vanishes: residuals, and rows of derivatives."""
        count, n = len(orbit.starts), len(orbit.signs)
        residuals, rows = (
            np.empty(count),
            np.zeros((count, orbit.profile.size + count + len(orbit.q))),
        )
        for j, (interval, end, before, after) in enumerate(self._junctions(orbit)):
            guard, first = _ending(before, after), interval * DEGREE * n
            value, slope = (part[0, guard] for part in self.guards(orbit, before, end))
            unit = np.abs(slope).max()
            residuals[j], rows[j, first : first + n] = value / unit, slope[:n] / unit
            rows[j, -len(orbit.q) :] = slope[n:] / unit
        return residuals, rows

    def saltations(self, orbit: Orbit) -> dict[int, Floats]:
        """How a small displacement jumps at the end of some intervals. Sliding flattens it."""
        found, n = {}, len(orbit.signs)
        if len(orbit.starts) > 1:
            for interval, end, before, after in self._junctions(orbit):
                guard = _ending(before, after)
                if guard < len(before) and self.jumps[before != after].any():
                    normal = self.guards(orbit, before, end)[1][0, guard, :n]
                    old, new = (self.in_mode(orbit, sides, end)[0][0] for sides in (before, after))
                    found[interval - 1] = np.eye(n) + np.outer(new - old, normal / (normal @ old))
        if (k := sliding(orbit.sides[0])) is not None and (orbit.sides[:, k] == SLIDES).all():
            normal = self.guards(orbit, np.ceil(orbit.sides[0]), orbit.profile[0, :1])[1][0, k, :n]
            flat = np.eye(n) - np.outer(normal, normal / (normal @ normal))
            found[-1] = flat @ found.get(-1, np.eye(n))
        return found

    def touches(self, orbit: Orbit, idle: list[int]) -> list[Touch]:
        """Of all guards but the ``idle`` ones."""
        found: list[Touch] = []
        nodes, edges, size = orbit.nodes, collocation.edges(orbit.mesh), orbit.size
        times, closed = collocation.node_times(orbit.mesh), len(orbit.starts) == 1
        for j, (arc, sides) in enumerate(zip(orbit.arcs, orbit.sides, strict=True)):
            points = np.vstack([orbit.profile[arc].reshape(-1, len(size)), nodes[arc.stop - 1, -1]])
            t = np.append(times[arc], edges[arc.stop])
            if closed:
                points = np.vstack([points, points[1] + orbit.turns])
                t = np.append(t, t[-1] + t[1])
            else:  # a minimum may lie very near to an end
                first, last = (
                    t[0] + (t[1] - t[0]) * _CLOSER,
                    t[-1] - (t[-1] - t[-2]) * _CLOSER[::-1],
                )
                more, at = np.append(first, last), np.repeat([1, -1], len(_CLOSER))
                points = np.insert(points, at, collocation.resampled(nodes, orbit.mesh, more), 0)
                t = np.insert(t, at, more)
            values, rooms, normals = self._rooms(orbit, sides, points, size)
            least = (values[1:-1] <= values[:-2]) & (values[1:-1] < values[2:])
            # A guard of the parameters alone has no minimum.
            least[0] |= closed & (values == values[0]).all(axis=0) & np.isfinite(rooms[0])
            least[:, idle] = False
            for i, guard in zip(*np.nonzero(least), strict=True):
                touch = Touch(rooms[i + 1, guard], j, guard, INSIDE, t[i + 1], points[i + 1])
                if values[i + 1, guard] < np.diff(values[i : i + 3, guard], 2)[0] * DEGREE:
                    touch = self._refined(orbit, touch, t[i : i + 3], nodes, size)
                found.append(touch)
            if not closed:
                flow = self.in_mode(orbit, sides, points[[0, -1]])[0] / size
                flow /= np.linalg.norm(flow, axis=1)[:, None]
                for place, i in ((START, 0), (END, -1)):
                    leaving = place * normals[i, :, : len(size)] @ flow[i]
                    own = _at_junction(sides, orbit.sides[(j - place) % len(orbit.sides)], place)
                    room = np.choose(own, [rooms[i], rooms[i] + _TOGETHER, leaving, np.inf])
                    room[idle] = np.inf
                    for guard in np.flatnonzero(np.isfinite(room)).tolist():
                        found.append(Touch(room[guard], j, guard, place, t[i], points[i]))
        return found

    def _refined(self, orbit: Orbit, touch: Touch, t: Floats, nodes: Floats, size: Floats) -> Touch:
        """The minimum between the nodes on either side."""
        times = (t[0] + t[2] + (t[2] - t[0]) * _AROUND) / 2
        laps, within = np.divmod(times, orbit.mesh.sum())
        points = collocation.resampled(nodes, orbit.mesh, within) + laps[:, None] * orbit.turns
        values, rooms, _ = self._rooms(orbit, orbit.sides[touch.arc], points, size)
        i = 1 + values[1:-1, touch.guard].argmin()
        before, room, after = rooms[i - 1 : i + 2, touch.guard]
        if (bend := before + after - 2 * room) > abs(after - before) / 2:
            room -= (after - before) ** 2 / (8 * bend)
        return dataclasses.replace(touch, room=room, time=times[i], values=points[i])

    def _sides(self, orbit: Orbit, points: Floats) -> Floats:
        p = np.tile(self.field.parameters_at(orbit.q), (len(points), 1))
        return self._modes.pieces.sides(0.0, self._states(orbit, points), p)

    def sliding_at(self, rest: Orbit) -> Floats:
        """The sides of an equilibrium that rests on a jump."""
        [sides] = self._sides(rest, point := rest.profile[0, :1])
        [rooms] = self._rooms(rest, sides, point, np.ones(point.size))[1]
        sides[np.where(self.jumps, np.abs(rooms[:-2]), np.inf).argmin()] = SLIDES
        return sides

    def room_at(self, orbit: Orbit, node: int) -> float:
        """How far one node is from the edge of its mode, in units of the cycle's size."""
        interval, place = divmod(node, DEGREE)
        sides, point = orbit.sides[orbit.arc_of[interval]], orbit.profile[interval, [place]]
        return float(self._rooms(orbit, sides, point, orbit.size)[1].min())

    def reach(self, rest: Orbit, circle: Floats) -> float:
        """How many times a circle around an equilibrium must be enlarged to touch a switch."""
        [sides] = self._sides(rest, point := rest.profile[0, :1])
        [values], [slopes] = self.guards(rest, sides, point)
        swings = (circle @ slopes[:, : point.size].T).max(axis=(0, 1))
        return float(np.nanmin(values / np.abs(swings)))

    def level(self, orbit: Orbit) -> tuple[Flags, Flags]:
        """The guards that keep one value all round the cycle, and those of them that are zero."""
        size, points = orbit.size, orbit.profile[:, 1]
        arcs = zip(orbit.arcs, orbit.sides, strict=True)
        rooms = np.vstack([self._rooms(orbit, sides, points[arc], size)[1] for arc, sides in arcs])
        return np.ptp(rooms, axis=0) < _LEVEL, np.abs(rooms).max(axis=0) < _LEVEL

    def is_rough(self, orbit: Orbit, k: int) -> bool:
        """Whether the derivatives differ on the two sides of a switch in which the cycle lies."""
        points, n, sides = orbit.profile[:, 1], len(orbit.signs), orbit.sides.copy()
        sides[:, k] = 1 - sides[:, k]
        own, other = (
            self.rates(each, points, 0.0)[1][..., :n]
            for each in (orbit, dataclasses.replace(orbit, sides=sides))
        )
        return not np.abs(own - other).max() <= _LEVEL * np.abs(own).max()

    def cut(self, orbit: Orbit) -> Orbit:
        """A path that has no arcs yet, with those that its nodes show."""
        points, size = orbit.profile.reshape(-1, len(orbit.signs)), orbit.size
        sides = self._sides(orbit, points)
        modes, which = np.unique(sides, axis=0, return_inverse=True)
        on = np.zeros(sides.shape, bool)
        for number, mode in enumerate(modes):
            own = np.flatnonzero(which.ravel() == number)
            on[own] = self._rooms(orbit, mode, points[own], size)[1][:, :-2] < _ON_SWITCH
            for k in np.flatnonzero(on[own].any(axis=0) & self.jumps):
                there, along = own[on[own, k]], np.where(np.arange(len(mode)) == k, SLIDES, mode)
                held = (self.guards(orbit, along, points[there])[0][:, -2:] > 0).all(axis=1)
                sides[there[held], k] = SLIDES
        # On a switch that it does not slide along, a node's side is noise.
        on &= sides != SLIDES
        sides[:, on.all(axis=0)] = sides[0, on.all(axis=0)]
        clear = np.flatnonzero(~(on & ~on.all(axis=0)).any(axis=1))
        clear = clear if len(clear) else np.arange(len(sides))
        sides = sides[clear[clear.searchsorted(np.arange(len(sides)), "right") % len(clear)]]
        t = collocation.node_times(orbit.mesh).ravel()
        return orbit.with_arcs((t + np.append(t[1:], orbit.mesh.sum())) / 2, sides)


def _at_junction(sides: Floats, other: Floats, place: int) -> list[int]:
    """What says that each guard holds there: 0 its value; 1 that, though it may be zero;
    2 its rate, since it is zero; 3 nothing, since the arc leaves its switch along a tangent.
    """
    guard = _ending(sides, other) if place == END else _ending(other, sides)
    kinds = [*(sides != other).astype(int), 0, 0]
    if guard < len(sides) or place == END:
        kinds[guard] = 2
    if place == START and (k := sliding(other)) is not None and sides[k] != SLIDES:
        kinds[k] = 2 if guard < len(sides) else 3
    return kinds
