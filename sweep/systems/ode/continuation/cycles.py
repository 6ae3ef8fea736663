"""Branches of cycles in one parameter, with their bifurcations and the blow-up of their period."""

import dataclasses
import itertools
import math

import numpy as np

from kernels.table import Floats
from sweep.dynamics import stability
from sweep.dynamics.continuation.arclength import (
    CLOSED,
    RANGE,
    Point,
    changes_sign,
    unstable_change,
)
from sweep.dynamics.continuation.equilibria import FACE
from sweep.flags import Connection
from sweep.numerics.angles import nearest_turns
from sweep.numerics.polylines import share_passing
from sweep.numerics.rows import extent, largest
from sweep.numerics.runs import runs
from sweep.systems.ode.continuation import collocation, floquet, grazing
from sweep.systems.ode.continuation.collocation import WEIGHTS
from sweep.systems.ode.continuation.orbit import SLIDES, Orbit
from sweep.systems.ode.continuation.periodic import PeriodicProblem

INFINITE_PERIOD = "its period grows without bound"
HOPF = "it shrank onto an equilibrium, at a Hopf point"
BORDER = "it shrank onto an equilibrium on a switch"
JOINED = "it joined another branch of cycles"
FAR = "it grew far beyond the bounds"

SMALL = 3e-3  # amplitude of the first and last cycle beside a Hopf point
RARE = 1e-4  # scaled size of a species on the first cycle after it invades
_SETTLED = 3e-7  # of the range, while the period grew by _LONGER: the parameter has its limit
_NEARLY_SETTLED = 3e-5  # enough, if the branch can be followed no further
_LONGER = 1.25
_BEYOND_CANARDS = 8.0  # a canard's period also grows at one parameter value, but by less
_LINGERS = 0.05  # least speed times period, over extent: below it, the cycle passes a saddle
_NEUTRAL = 1e-7  # a test function of multipliers that is only noise
_TURNS = 1e-5  # the parameter's part of the tangent, above noise
_DOUBLED = 0.1  # of its amplitude: halves that differ less are nearly one cycle, gone round twice
_NEAR_ONE = 0.2
_FEWEST_CLOSED = 10  # points
_STOPS = 3e-3  # of its greatest speed
_STAYS = 0.2  # how fast a stay must lengthen, beside the period as a whole
_ELSEWHERE = 0.1  # of its extent
_AT_REST = 0.02  # of its extent, from an equilibrium
_FAR = 10.0  # widths of the box


class CycleBranch(PeriodicProblem):
    max_step = 0.08
    max_turn = 0.3
    tolerance = 1e-9
    tangent_tolerance = 1e-4
    located = 1e-8
    blur = 1e-6

    def multipliers(self, u: Floats) -> tuple[np.ndarray, bool, Floats]:
        """The multipliers, whether they are reliable, and the rates of invasion."""
        orbit = self.orbit(u)
        jumps = self.switches.saltations(orbit) if self.switches else {}
        if self.n > 2:
            _, system, jacobian, invasion = self._equations(orbit)
            flow = self._rates(orbit.profile[:, 0], orbit)[0]
        else:
            flow, derivative, invasion = self._rates(orbit.gauss_values, orbit)
            jacobian = derivative[..., : self.n]
        rough = self.switches and any(self.switches.is_rough(orbit, k) for k in self.within)
        if rough or not all(np.isfinite(part).all() for part in (jacobian, flow, *jumps.values())):
            return np.full(self.n - 1, np.nan, complex), False, invasion
        if self.n <= 2:
            found = floquet.in_plane(jacobian, orbit.mesh, jumps)[: self.n - 1]
            return 0 * found if jumps and SLIDES in orbit.sides else found, True, invasion
        return *floquet.multipliers(system.transfer(), jacobian, flow, orbit.mesh, jumps), invasion

    def examine(self, u: Floats, tangent: Floats) -> Point:
        return self.completed(CycleBranch.glance(self, u, tangent))

    def glance(self, u: Floats, tangent: Floats) -> Point:
        (values, reliable, invasion), q = self.multipliers(u), u[self._q :]
        growth = np.exp(np.clip(self.unpacked(u)[1] @ (WEIGHTS @ invasion), -600, 600))
        every = np.concatenate([values, growth])
        every = every[np.argsort(-np.abs(every))]
        unstable = stability.unstable_modes(stability.signs(np.abs(every) - 1, _NEUTRAL))
        point = Point(u, tangent, self.field.parameters_at(q), np.zeros(0), every, unstable)
        point.margins[RANGE] = min(*q, *(1 - q)) + 1e-9
        if self.switches:
            orbit = self.orbit(u)
            rooms = (
                [touch.room for touch in self.touches(orbit)] if orbit.mesh.min() > 0 else [-1.0]
            )
            point.margins[grazing.TOUCH] = min([1.0, *rooms])
        point.tests = tests(values if reliable else values * np.nan)
        point.tests |= {f"invasion {k}": np.log(g) for k, g in enumerate(growth)}
        return point

    def completed(self, point: Point) -> Point:
        if point.facts:
            return point
        u, orbit = point.u, self.orbit(point.u)
        profile, mesh, y = orbit.profile, orbit.mesh, orbit.states(orbit.profile)
        rate = self.at_nodes(orbit, y)[0]
        low, high = np.sort(orbit.states(np.stack(collocation.extremes(profile, self.turns))), 0)
        # The fastest point is the best place from which to integrate the cycle again.
        speed, scale = self._speed(rate, low, high), self.field.scale
        state = self._at_phase_zero(orbit) if self.field.forced else y[speed.argmax()]
        point.state = state * scale
        later = (collocation.node_times(mesh) + mesh.sum() / 2) % mesh.sum()
        apart = profile - collocation.resampled(orbit.nodes, mesh, later)
        apart -= nearest_turns(apart, (self.field.wrap / scale)[self.present])
        spread = y.std(axis=0) / (np.abs(y).max(axis=0) + np.where(self.field.relative, 0.1, 1.0))
        point.facts = {
            "period": mesh.sum(),
            "minimum": low * scale,
            "maximum": high * scale,
            "lingers": speed.min() * mesh.sum() < _LINGERS,
            "closeness": speed.min() / speed.max(),
            "amplitude": np.linalg.norm(spread),
            # How far it is from a cycle of half the period, gone round twice.
            "halves": np.linalg.norm(apart.ravel() * self.weights(u)[: self._s]) / 2,
            "within": bool(self.within),
            "orbit": orbit,
            "heading": self.heading(point.tangent),
        }
        return point

    def _at_phase_zero(self, orbit: Orbit) -> Floats:
        turn, period = self.field.wrap[-1] / self.field.scale[-1], orbit.mesh.sum()
        time = -orbit.profile[0, 0, -1] % turn / np.atleast_1d(orbit.turns)[-1] * period % period
        values = collocation.resampled(orbit.nodes, orbit.mesh, np.array([[time]]))
        return np.append(orbit.states(values)[0, :-1], 0.0)

    def _speed(self, rate: Floats, low: Floats, high: Floats) -> Floats:
        size = np.where(self.present, high - low + 1e-3 * np.abs(high), np.inf)
        return largest(np.abs(rate / size))

    def connected(self, point: Point, longer: Orbit) -> Point:
        """The point, with what its cycle is close to. Its period changes along ``longer``."""
        connection = int(self._connection(point.facts["orbit"], longer))
        return dataclasses.replace(point, facts=point.facts | {"connection": connection})

    def _stops(
        self, orbit: Orbit, longer: Orbit, y: Floats, rate: Floats, speed: Floats
    ) -> list[np.intp]:
        """The slowest node of each stay that lengthens with the period.

        A slow-fast cycle also passes other equilibria, but it stays no longer there.
        """
        order = np.roll(np.arange(len(y)), -speed.argmax())
        stays = runs((speed <= max(_STOPS * speed.max(), 2 * speed.min()))[order])
        stops = np.array([order[a + speed[order[a:b]].argmin()] for a, b in stays])
        # A stay's gain is timed at the fastest places around it, where timing is best defined.
        before = zip([0, *stays[:-1, 1]], stays[:, 0], strict=True)
        gates = np.array([order[a + speed[order[a : b + 1]].argmax()] for a, b in before])
        flow, size = rate[gates][:, self.present], np.ptp(y[:, self.present], axis=0) + 1e-300
        change = longer.profile.reshape(len(y), -1)[gates]
        change = change * np.where(self.logged, y[gates][:, self.present], 1.0)
        later = collocation.node_times(longer.mesh).ravel()[gates]
        later -= (change * flow / size**2).sum(axis=1) / ((flow / size) ** 2).sum(axis=1)
        later = later / longer.mesh.sum() + (gates < order[0])
        lengths = np.repeat(orbit.mesh / orbit.mesh.sum(), collocation.DEGREE)[order]
        shares = np.array([lengths[a:b].sum() for a, b in stays]) / collocation.DEGREE
        growing = stops[np.diff(later, append=later[0] + 1) > _STAYS * shares]
        return sorted(growing, key=speed.__getitem__) or [speed.argmin()]

    def _connection(self, orbit: Orbit, longer: Orbit) -> Connection:
        """By the places at which the cycle all but stops."""
        y = orbit.states(orbit.profile)
        (low, high), (rate, derivative) = extent(y), self.at_nodes(orbit, y)
        speed = np.nan_to_num(self._speed(rate, low, high))
        stops = self._stops(orbit, longer, y, rate, speed)
        # A creep along a slow manifold is no stop: there Newton's method points far away.
        jacobian = derivative[:, :, : self.field.n]
        ways = np.linalg.pinv(np.nan_to_num(jacobian[stops])) @ rate[stops, :, None]
        near = largest(np.abs(ways[:, :, 0]) / (high - low + 1e-300) * self.present) < _AT_REST
        # A loop comes to a saddle on a face, or leaves it, within that face: so it has two there.
        absent = self.field.invariant & self.present
        rest = np.abs(y[stops] - ways[:, :, 0])  # in a deep dip, only the rounding of the others
        absent = absent & (rest <= _ELSEWHERE * np.abs(y[stops]) + 1e-12 * (high - low))
        near &= ~absent.any(axis=1) | (absent & (absent.sum(axis=0) > 1)).any(axis=1)
        stops = [stop for stop, real in zip(stops, near, strict=True) if real] or stops[:1]
        apart = y[stops] - y[stops[0]]
        apart -= nearest_turns(apart, self.field.wrap / self.field.scale)
        if np.abs(apart / (high - low + 1e-300)).max() > _ELSEWHERE:
            return Connection.HETEROCLINIC
        # Through the ghost of a saddle-node, an eigenvalue changes sign.
        there = largest(np.abs(y - y[stops[0]]) / (high - low + 1e-300)) < _ELSEWHERE
        slowest = there & (speed <= 10 * speed[stops[0]])
        arc = np.repeat(orbit.arc_of, collocation.DEGREE)  # one may land on a jump at full speed
        beside = (np.roll(slowest, 1) | np.roll(slowest, -1)) & np.isin(arc, arc[slowest])
        jacobian = jacobian[slowest | beside]
        signs = np.linalg.slogdet(jacobian[:, self.present][:, :, self.present])[0]
        return Connection.SADDLE_NODE if np.ptp(signs) else Connection.HOMOCLINIC

    def rebased(self, point: Point) -> Point:
        orbit = point.facts["orbit"]
        moved = self.remeshed(orbit)
        u, tangent = self.placed(orbit, point.facts["heading"], moved, point.facts["lingers"])
        return dataclasses.replace(point, u=u, tangent=tangent)

    def step_limit(self, point: Point) -> float:
        """Short enough not to land on the equilibrium inside the cycle, or on its parent."""
        pace = 0.6 + 2 * np.linalg.norm(point.tangent[self._q :])
        room = pace * min(point.facts["amplitude"], point.facts["halves"]) / self._swelling(point)
        # No interval may vanish, nor a new arc outgrow its few.
        growing = self.growing(point.tangent)
        shrinking = max(-growing.min(), growing.max() / 6 if self.switches else 0.0, 1e-9)
        return min(self.max_step, 0.5 / shrinking, np.inf if point.facts["lingers"] else room)

    def _swelling(self, point: Point) -> float:
        """The share of a step that is not timing: on a jump, the period may shrink to zero."""
        if len(self.reference.starts) == 1:
            return 1.0
        timing = (point.tangent * self.weights(point.u))[self._s : self._q]
        return math.sqrt(max(1 - float(timing @ timing), 1e-12))

    def adds_up(self, a: Point, b: Point) -> bool:
        if np.isnan([a.tests["one"], b.tests["one"]]).any():
            return True
        if changes_sign("one", a, b) and a.tangent[-1] * b.tangent[-1] > 0 and not _passes(a, b):
            return False
        real = sum(changes_sign(test, a, b) for test in a.tests if test != "torus")
        turning = [((np.abs(p.spectrum) > 1) & (p.spectrum.imag > 0)).sum() for p in (a, b)]
        paired = changes_sign("torus", a, b) and turning[0] != turning[1]
        return real <= 1 and unstable_change(a, b) in ((real, 2) if paired else (real,))

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        if max(abs(a.tests[test]), abs(b.tests[test])) < _NEUTRAL:
            return None
        if test == "torus" and a.unstable == b.unstable:  # two real multipliers whose product is 1
            return None
        point = super().confirmed(test, a, b)
        assert point
        values = point.spectrum[point.spectrum.imag > 0] if test == "torus" else point.spectrum
        target = {"period_doubling": -1.0, "torus": np.exp(1j * np.angle(values))}.get(test, 1.0)
        if not (np.abs(values - target) < 1e-3).any():
            return None
        if test.startswith("invasion"):
            point.facts["invader"] = np.flatnonzero(~self.present)[int(test.split()[1])]
            point.kind = "cycle_branch"
        return _at_one(point, a, b) if test == "one" else point

    def growth(self, point: Point) -> Floats | None:
        return None if np.isnan(point.tests["one"]) else np.log(np.abs(point.spectrum) + 1e-300)

    def watched(self, point: Point) -> Floats:
        """Not the logarithms, in which the noise of the smallest multipliers would look large."""
        sizes = np.abs(point.spectrum)
        return np.log((1 + sizes) / 2) * (np.nan if self.growth(point) is None else 1.0)

    def walls(self, point: Point) -> list[float]:
        return [point.margins[grazing.TOUCH]] if self.switches else []

    def noise(self, point: Point) -> float:
        return self.blur

    def crossing(self, point: Point, critical: np.ndarray, a: Point, b: Point) -> Point | None:
        if np.abs(critical.imag).max() >= 1e-3:
            return dataclasses.replace(point, kind="torus", multiplicity=sum(critical.imag > 0))
        point = dataclasses.replace(point, kind="period_doubling", multiplicity=len(critical))
        return point if critical[0].real < 0 else _at_one(point, a, b)

    def ending(self, points: list[Point]) -> str | None:
        before, last = [point for point in points if not point.kind][-2:]
        if settles(points, _SETTLED, _BEYOND_CANARDS):
            # Only the longest cycle is surely past any canard.
            connection = self._connection(points[-1].facts["orbit"], points[-1].facts["heading"])
            # The cycles that only confirm it cost more intervals, and tell nothing more.
            while settles(points[:-1], _SETTLED):
                points.pop()
            facts = points[-1].facts | {"connection": int(connection)}
            points[-1] = dataclasses.replace(points[-1], kind="infinite_period", facts=facts)
            return INFINITE_PERIOD
        if last.facts["amplitude"] < min(SMALL / 4, 0.9 * before.facts["amplitude"]):
            return HOPF if len(last.facts["orbit"].starts) == 1 else BORDER
        if reason := self.departure(points):
            return reason
        # Turning back with no multiplier crossing 1 is the side of a pitchfork or of a doubling.
        turns = before.tangent[-1] * last.tangent[-1] < -(_TURNS**2)
        turns &= before.tests["one"] * last.tests["one"] > 0
        return JOINED if turns and np.abs(last.spectrum - 1).min() < _NEAR_ONE else None

    def departure(self, points: list[Point]) -> str | None:
        """The endings that branches and curves share."""
        before, last = [point for point in points if not point.kind][-2:]
        if len(points) > _FEWEST_CLOSED and self._closes(points[0], before, last):
            points[-1] = points[0]
            return CLOSED
        least = min(SMALL / 8, 0.9 * before.facts["halves"], _DOUBLED * last.facts["amplitude"])
        if last.facts["halves"] < least:
            return JOINED
        peaks = [extent(point.facts["orbit"].profile)[1][self.logged] for point in (before, last)]
        if ((peaks[1] < np.log(RARE / 10)) & (peaks[1] < peaks[0])).any():
            points += [_on_face(before, last)] if len(self.field.free) == 1 else []
            return FACE
        box = self.field.box
        beyond = np.maximum(box.low - last.facts["minimum"], last.facts["maximum"] - box.high)
        return FAR if (beyond > _FAR * box.width)[self.field.wrap == 0].any() else None

    def _closes(self, start: Point, a: Point, b: Point) -> bool:
        """Meshes and phases differ, so cycles are compared by their parameters and extremes."""
        lingers = any(point.facts["lingers"] for point in (start, a, b))

        def marks(point: Point) -> Floats:
            ends = np.arcsinh([point.facts[k] / self.field.scale for k in ("minimum", "maximum")])
            period = 0.0 if lingers else np.log(point.facts["period"])
            return np.array([*point.facts["orbit"].q, period, *ends[:, self.field.wrap == 0].flat])

        back, chord = marks(start) - marks(a), marks(b) - marks(a)
        aligned = start.facts["heading"].q @ chord[: -self._q] > 0
        return bool(aligned and share_passing(back, chord))

    def passed(self, points: list[Point], ending: str | None) -> str | None:
        ending = grazing.passed(self, points, ending) if self.switches else ending
        last = points[-1]
        if ending and last.kind == "grazing" and last.facts["closeness"] < grazing.AT_ONCE:
            return self._unending(points)  # what it has touched is an equilibrium
        if ending != grazing.LOST:
            return ending
        # Beside an equilibrium on a switch, rounding decides at last whether the guards hold.
        points[-1] = dataclasses.replace(points[-1], kind="")
        return self.stalled(points, grazing.LOST)

    def stalled(self, points: list[Point], reason: str) -> str:
        return self._unending(points) if settles(points, _NEARLY_SETTLED) else reason

    def _unending(self, points: list[Point]) -> str:
        last = self.connected(points[-1], points[-1].facts["heading"])
        points[-1] = dataclasses.replace(last, kind="infinite_period")
        return INFINITE_PERIOD


def _on_face(before: Point, last: Point) -> Point:
    """The cycle without its fading species. So near the face, all is linear in its size."""
    orbit, (earlier, peak) = last.facts["orbit"], (p.facts["maximum"] for p in (before, last))
    tops = np.where(orbit.signs != 0, orbit.profile.max(axis=(0, 1)), np.inf)
    fading = np.flatnonzero(orbit.present)[tops.argmin()]
    beyond = peak[fading] / (earlier[fading] - peak[fading])
    facts = {
        name: last.facts[name] + beyond * (last.facts[name] - before.facts[name])
        for name in ("period", "minimum", "maximum")
    }
    kept = np.arange(len(peak)) != fading
    facts |= {name: facts[name] * kept for name in ("minimum", "maximum")}
    return dataclasses.replace(
        last,
        kind="cycle_branch",
        parameters=last.parameters + beyond * (last.parameters - before.parameters),
        state=last.state * kept,
        facts=last.facts | facts | {"on_face": True},
    )


def _at_one(point: Point, a: Point, b: Point) -> Point | None:
    """The fold or the branch point at which a multiplier is 1."""
    if not _passes(a, b):
        return dataclasses.replace(point, kind="cycle_fold")
    # Beside the doubling that it comes from, one multiplier is so near 1 that errors cross it.
    alone = (np.abs(point.spectrum - 1) < _NEAR_ONE).sum() == 1
    if alone and point.facts["halves"] < _DOUBLED * point.facts["amplitude"]:
        return None
    # Where two branches cross, the point's own tangent is any mixture of theirs.
    facts = point.facts | {"heading": b.facts["heading"]}
    return dataclasses.replace(point, kind="cycle_branch", facts=facts)


def _passes(a: Point, b: Point) -> bool:
    """Whether the parameter moves steadily on through a step: then it holds no fold."""
    slower, faster = sorted([abs(a.tangent[-1]), abs(b.tangent[-1])])
    return bool(a.tangent[-1] * b.tangent[-1] > 0 and slower > max(_TURNS, 0.5 * faster))


def tests(values: np.ndarray) -> dict[str, float]:
    """Products that vanish where a multiplier is 1 or -1, or a pair is on the unit circle."""
    each = values.tolist()

    def product(of: list[complex], target: float) -> float:
        factors = [(z - target) / (1 + math.hypot(z.real, z.imag)) for z in of]
        return math.prod(factors).real if of else np.nan

    torus = product([a * b for a, b in itertools.combinations(each, 2)], 1)
    return {"one": product(each, 1), "period_doubling": product(each, -1), "torus": torus}


def settles(points: list[Point], settled: float, longer: float = _LONGER) -> bool:
    """Whether the period keeps growing at parameters that no longer move."""
    last = points[-1]
    for point in reversed(points):
        moved = np.abs(point.facts["orbit"].q - last.facts["orbit"].q).max()
        if moved > settled or not last.facts["lingers"]:
            break
        if longer * point.facts["period"] < last.facts["period"]:
            return True
    return False
