"""Rests on a switch: their two-folds, and the curves of those and of their Hopf points."""

from dataclasses import replace

import numpy as np

from kernels.table import Floats
from sweep.dynamics import stability
from sweep.dynamics.continuation import switches
from sweep.dynamics.continuation.arclength import Point, Problem
from sweep.dynamics.continuation.curves import LevelCurve
from sweep.dynamics.continuation.field import Field
from sweep.model.modes import Modes
from sweep.numerics import linear
from sweep.systems.ode import hopf
from sweep.systems.ode.continuation.hopf_curves import NO_FREQUENCY, FlowBranch
from sweep.systems.ode.normal_form import Forms, first_lyapunov_coefficient


def _pull(derivative: Floats) -> Floats:
    """The cosine between the switch's normal and the field's jump. If negative, it attracts."""
    n = derivative.shape[-2] - 1
    normal, jump = derivative[..., n, :n], derivative[..., :n, n]
    lengths = np.linalg.norm(normal, axis=-1) * np.linalg.norm(jump, axis=-1)
    return np.asarray((normal * jump).sum(axis=-1) / (lengths + np.finfo(float).tiny))


class SlidingBranch(FlowBranch):
    """At a two-fold both fields are tangent to the switch, which starts or ceases to attract.

    An eigenvalue of the sliding flow passes through infinity there.
    """

    def watch(self, point: Point, derivative: Floats) -> None:
        super().watch(point, derivative)
        point.tests["two_fold"] = float(_pull(derivative))
        if np.isnan(point.spectrum).all():  # a fused focus has no eigenvalues
            [sign] = switches.placed(self.field, point.state, point.parameters).signs
            point.unstable = {1: 1, -1: 0}.get(sign, -1)

    def confirmed(self, test: str, a: Point, b: Point) -> Point | None:
        if test != "two_fold":
            return super().confirmed(test, a, b)
        # The pull also changes sign where the jump itself does, at a branch point.
        point = Problem.confirmed(self, test, a, b)
        real = point and abs(point.tests[test]) < stability.SPLIT and self.holds(point)
        return replace(point, unstable=-1) if point and real else None


class TwoFoldCurve(LevelCurve):
    def level(self, places: Floats) -> Floats:
        return _pull(self.field.at_places(places)[1])

    def noise(self, point: Point) -> float:
        return stability.ASSUMED  # its spectrum has no size


class SlidingHopfCurve(LevelCurve):
    """Two eigenvalues of the sliding flow sum to zero. It ends where their product does too."""

    def level(self, places: Floats) -> Floats:
        field, n = self.field, self.n
        x, p = places[:, :n] * field.scale, field.parameters_at(places[:, n:])
        return hopf.pair_sum(field.steady.eigenvalues(field.at_places(places)[1][..., :n], x, p))

    def watch(self, point: Point, derivative: Floats) -> None:
        first, second = (point.spectrum[k] for k in linear.pairs(len(point.spectrum)))
        square = point.margins[NO_FREQUENCY] = (first * second)[
            np.abs(first + second).argmin()
        ].real
        if square > 0:
            point.facts = {"frequency": square**0.5, "period": 2 * np.pi / square**0.5}


def lyapunov_coefficient(field: Field, point: Point) -> float:
    """That of the sliding flow at a Hopf point, which is in the model's own terms."""
    modes, omega = Modes(field.steady.model, field.ranged), point.facts["frequency"]
    x, p = point.state[None], point.parameters[None]
    p = np.hstack([p, modes.pieces.sides(0.0, x, p)])
    k = int(np.abs(modes.pieces.gaps(0.0, x, p)).argmin())
    forms, p = Forms(*modes.derivatives(k)), np.append(p, omega)[None]
    return float(first_lyapunov_coefficient(forms, x, p, np.array([omega]))[0])
