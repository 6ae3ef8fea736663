"""A steady problem in the units of continuation: variables of size 1, ranges from 0 to 1."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from kernels.correctors import Corrector
from kernels.methods import steady
from kernels.routines import Function, Scaled
from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.box import Box
from sweep.dynamics.system import SteadyProblem
from sweep.model.pieces import Pieces
from sweep.numerics.angles import nearest_turns

_SLACK = 1e-7  # by which a point may lie outside the box and still be in it


class Switches:
    """What the fields of one model's pieces share. Each is compiled when it is first needed."""

    def __init__(self, field: "Field", pieces: Pieces) -> None:
        self.pieces, self._ranged = pieces, field.ranged
        self.written = {name: getattr(field, name) for name in ("steady", "derivatives", "box")}
        self._posed: dict[int | None, dict[str, Any]] = {}

    def posed(self, on: int | None) -> dict[str, Any]:
        """The parts of a `Field` for any piece, or for the rests ``on`` a switch."""
        if on not in self._posed:
            own, model = self.written["steady"], self.pieces.on(*([] if on is None else [on]))
            system = own.kind(model)
            self._posed[on] = {
                "steady": system.steady if on is None else own.sliding(model),
                "derivatives": system.derivatives(self._ranged),
                "box": self.written["box"].weighted(model),
            }
        return self._posed[on]


@dataclass(frozen=True)
class Field:
    """A place is (y, q): the scaled state, then the scaled parameters that are ``free``."""

    steady: SteadyProblem
    # The residual, its derivatives in the state and the ranged parameters, and its kinks; and
    # the second derivatives along a vector.
    derivatives: tuple[Function, Function]
    parameters: Floats  # all of them, with the values of those that are held
    ranged: tuple[int, ...]  # positions among them
    ranges: Floats  # [ranged, end]
    scale: Floats
    box: Box
    forced: bool = False  # the last variable is the phase of a forcing
    free: tuple[int, ...] = (0,)  # positions among the ranged
    switches: Switches | None = None
    on: int | None = None  # the switch that its zeros rest on: the last variable is then a weight

    def with_switches(self) -> "Field":
        """A ranged parameter may throw one too."""
        model = self.steady.model
        pieces = Pieces.of(model, [model.parameters[k] for k in self.ranged])
        return dataclasses.replace(self, switches=Switches(self, pieces)) if pieces else self

    @property
    def n(self) -> int:
        return len(self.scale)

    @property
    def variables(self) -> int:
        """How many the model has."""
        return self.n - (self.on is not None)

    @property
    def sides(self) -> Floats:
        """They follow the parameters of a piece. The model as it is written has none."""
        own = self.switches.written["steady"] if self.switches else self.steady
        return self.parameters[len(own.model.parameters) :]

    @property
    def written(self) -> "Field":
        """The field of the whole model, of which this one may be a piece."""
        if not (self.switches and len(self.sides)):
            return self
        parts = {"parameters": self.parameters[: -len(self.sides)], **self.switches.written}
        return dataclasses.replace(self, scale=self.scale[: self.variables], on=None, **parts)

    def in_piece(self, sides: Floats, on: int | None = None) -> "Field":
        """The smooth field with these sides; or that of the rests ``on`` one of its switches."""
        assert self.switches
        own, sides = self.written, np.where(np.arange(len(sides)) == on, 0.0, sides)
        scale = own.scale if on is None else np.append(own.scale, 1.0)
        parts = {"parameters": np.append(own.parameters, sides), **self.switches.posed(on)}
        return dataclasses.replace(self, scale=scale, on=on, **parts)

    @property
    def wrap(self) -> Floats:
        return self.steady.wrap

    @functools.cached_property
    def _structure(self) -> Flags:
        """The whole model's, which knows that only some of the pieces touch a face."""
        own = self.written.steady.structure
        return np.pad([own.invariant, own.relative], ((0, 0), (0, self.n - self.variables)))

    @property
    def invariant(self) -> Flags:
        return self._structure[0]

    @property
    def relative(self) -> Flags:
        return self._structure[1]

    @functools.cached_property
    def _columns(self) -> Indices:
        return np.array([*range(self.n), *(self.n + k for k in self.free)])

    @functools.cached_property
    def _units(self) -> Floats:
        return np.concatenate([self.scale, self.ranges[:, 1] - self.ranges[:, 0]])[self._columns]

    def freeing(self, *free: int, parameters: Floats | None = None) -> "Field":
        held = self.parameters if parameters is None else parameters
        return dataclasses.replace(self, free=free, parameters=held)

    @property
    def whole(self) -> "Field":
        """With every range free."""
        return self.freeing(*range(len(self.ranged)))

    def is_same_line(self, other: "Field") -> bool:
        held = np.arange(len(self.parameters)) != self.ranged[self.free[0]]
        return self.free == other.free and bool((self.parameters == other.parameters)[held].all())

    @functools.cached_property
    def _free(self) -> tuple[Indices, Floats, Floats]:
        """The free parameters' positions among all, the starts of their ranges, and the widths."""
        low, high = self.ranges[list(self.free)].T
        return np.array(self.ranged)[list(self.free)], low, high - low

    def parameters_at(self, q: Floats) -> Floats:
        """All of them, for one q or for many."""
        (positions, low, width), p = self._free, np.empty((*q.shape[:-1], len(self.parameters)))
        p[:], p[..., positions] = self.parameters, low + q * width
        return p

    def shares(self, p: Floats) -> Floats:
        """The q of one set of parameters, or of a row for each of many."""
        positions, low, width = self._free
        return np.asarray((p[..., positions] - low) / width)

    def place(self, x: Floats, p: Floats) -> Floats:
        return np.concatenate([x / self.scale, self.shares(p)])

    def in_coordinates(self, present: Flags, signs: Floats) -> Scaled:
        free = np.array(self.free, np.intp)
        return Scaled(self.derivatives[0], len(self.ranged), free, self._units, present, signs)

    @functools.cached_property
    def _scaled(self) -> Scaled:
        return self.in_coordinates(np.ones(self.n, bool), np.zeros(self.n))

    def at(self, y: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
        """For many states: the field, its derivative in the place, and its kinks' arguments."""
        return self._scaled(y, self.parameters_at(q))

    def at_place(self, place: Floats) -> tuple[Floats, Floats, Floats]:
        rate, derivative, kinks = self.at(place[None, : self.n], place[self.n :])
        return rate[0], derivative[0], kinks[0]

    def at_places(self, places: Floats) -> tuple[Floats, Floats]:
        """The field and its derivative, where each state has parameters of its own."""
        n, width = self.n, self.n + len(self.ranged)
        x, p = places[:, :n] * self.scale, self.parameters_at(places[:, n:])
        rate, rows, _ = np.hsplit(self.derivatives[0](0.0, x, p), [n, n + n * width])
        derivative = rows.reshape(-1, n, width)[:, :, self._columns] * self._units
        return rate / self.scale, derivative / self.scale[:, None]

    def corrector(self, kind: int, along: int = 0) -> Corrector:
        """For one of the kinds in `kernels.methods.steady`."""
        n, used = self.n, self.derivatives[: 1 if kind == steady.EQUILIBRIUM else 2]
        equations = steady.Equations(
            kind,
            used[0].address,
            used[-1].address,
            n + len(self.ranged),
            self.parameters_at(np.zeros(len(self.free))),
            np.append(np.arange(n), n + self._free[0]),
            self._columns,
            self._units,
            across=np.zeros(n),
            rate=1.0,
            along=along,
        )
        return Corrector(equations, max(1 + n + f.parameters + f.results for f in used))

    def curvature(self, place: Floats, v: Floats) -> Floats:
        """B(v, v): the second derivative of the field along v."""
        n, v = self.n, v * self.scale
        p = np.concatenate([self.parameters_at(place[n:]), v])
        values = self.derivatives[1](0.0, place[None, :n] * self.scale, p)
        return np.asarray(values.reshape(-1, n + len(self.ranged))[:n, :n] @ v / self.scale)

    def holds(self, x: Floats, p: Floats) -> bool:
        return bool(self.box.holds(x[None], p, self.scale, _SLACK)[0])

    def absent(self, place: Floats) -> Flags:
        """The populations at zero that stay there as the others and the free parameters move."""
        nearby = place + 1e-3 * np.sin(1 + np.arange(len(place))) * (np.abs(place) + 1e-2)
        x, p = nearby[None, : self.n] * self.scale, self.parameters_at(nearby[self.n :])
        return self.steady.unfed(self.relative & (place[None, : self.n] == 0), 0.0, x, p).ravel()

    def offsets(self, x: Floats, p: Floats, states: Floats, parameters: Floats) -> Floats:
        """From one state and its parameters to others, in the units of arclength."""
        away = states - x - nearest_turns(states - x, self.wrap)
        away /= np.where(self.wrap > 0, self.scale, self.scale + np.abs(x))
        return np.hstack([away, self.shares(parameters) - self.shares(p)])
