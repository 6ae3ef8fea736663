"""The one judgement of stability: the sign of a growth rate counts only beyond its error."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.system import Placed, SteadyProblem
from sweep.flags import EquilibriumType, Stability
from sweep.numerics import linear
from sweep.numerics.rows import Rows, every, largest, some

# The error of a growth rate, as a share of the largest eigenvalue.
ROUNDING = 1e-12  # to which the effect of the root's own uncertainty is added, as measured
ASSUMED = 1e-10  # where that is not measured: ten times the tolerance of Newton's method
SPLIT = 1e-7  # a double eigenvalue splits by about the square root of rounding

_SUSPECT = 1e-3  # a growth rate this small beside the other rates is looked at more closely
_JIGGLE = 1e-11  # the least uncertainty of a root, relative
_FURTHEST = 1e-2  # and the greatest
_RESIDUAL_ROUNDING = 3e-15  # of the size of its terms
_CORNER = 1e-3  # a relative jump of the Jacobian across the root


def signs(growth: Floats, error: Floats | float) -> Indices:
    """1 for a mode that surely grows, -1 for one that surely decays, and 0 where it is in doubt."""
    return np.subtract(growth > error, growth < -error, dtype=np.intp)


def assumed_signs(steady: SteadyProblem, eigenvalues: np.ndarray) -> Indices:
    error = ASSUMED * np.abs(eigenvalues).max(axis=-1, keepdims=True)
    return signs(steady.growth(eigenvalues), error)


def unstable_modes(signs: Indices) -> int:
    """How many modes of one spectrum grow; -1 if none does, but some is in doubt."""
    each = signs.tolist()
    return each.count(1) or -(0 in each)


@dataclass(frozen=True)
class Spectrum(Rows):
    eigenvalues: np.ndarray  # by falling growth; NaN where the residual is not differentiable
    signs: Indices  # even then they may show stability, as the pieces at a kink can
    singular: Flags  # the Jacobian cannot be told from a singular one

    @property
    def rough(self) -> Flags:
        return np.isnan(self.eigenvalues[:, 0])

    @property
    def regular(self) -> Flags:
        return ~self.rough & ~self.singular

    @property
    def stability(self) -> Indices:
        return np.select(
            [some(self.signs > 0), every(self.signs < 0), self.rough],
            [Stability.UNSTABLE.value, Stability.STABLE.value, Stability.NOT_DIFFERENTIABLE.value],
            Stability.NON_HYPERBOLIC.value,
        )

    @property
    def type(self) -> Indices:
        turning = some(np.abs(self.eigenvalues.imag) > SPLIT * np.abs(self.eigenvalues))
        saddle = some(self.signs > 0) & some(self.signs < 0)
        cases = {
            EquilibriumType.NOT_DIFFERENTIABLE: self.rough,
            EquilibriumType.NON_HYPERBOLIC: some(self.signs == 0),
            EquilibriumType.SADDLE_FOCUS: saddle & turning,
            EquilibriumType.SADDLE: saddle,
            EquilibriumType.FOCUS: turning,
        }
        return np.select(list(cases.values()), list(map(int, cases)), EquilibriumType.NODE.value)


def spectrum(steady: SteadyProblem, x: Floats, p: Floats, scale: Floats) -> Spectrum:
    """At each root. The error of a small growth rate is its change over where the root may be.

    ``scale`` is a length over which the residual changes.
    """
    jacobian, kinked = steady.jacobian(0.0, x, p), steady.structure.kinked
    values = steady.eigenvalues(jacobian, x, p)
    growth = steady.growth(values)
    # Irregular, so that no combination of variables is left as it was.
    pattern = np.linspace(1, 0.3, x.shape[1]) ** 1.5
    slopes = np.abs(jacobian) + np.nan_to_num(np.abs(steady.jacobian(0.0, x + scale * pattern, p)))
    rates = largest(largest(slopes))
    error = np.zeros(values.shape) + ROUNDING * largest(np.abs(values))[:, None]
    clear = every(np.abs(growth) > _SUSPECT * rates[:, None]) & (not kinked)
    suspect = np.flatnonzero(~clear & linear.finite(jacobian))

    # Rounding in the residual moves a root by its size over the slope: far, at a multiple root.
    x, p, scale = x[suspect], p[suspect], scale[suspect]
    terms, residual = linear.applied(slopes[suspect], scale), steady.residual(0.0, x, p)
    noise = 4 * np.abs(residual) + _RESIDUAL_ROUNDING * terms * ~steady.absent(x)

    def caused_by(change: Floats) -> Floats:
        move = np.nan_to_num(linear.solved(jacobian[suspect], change))
        return move / np.maximum(largest(np.abs(move) / scale) / _FURTHEST, 1.0)[:, None]

    shift, jiggle = caused_by(noise * pattern), _JIGGLE * scale * pattern
    # Beside a line of equilibria, only Newton's own step leads onto it.
    points = [x + move for move in (shift, -shift, jiggle, -jiggle, caused_by(-residual))]
    sides = [steady.jacobian(0.0, y, p) for y in points]
    moved = np.array([steady.eigenvalues(*side, p) for side in zip(sides, points, strict=True)])
    reach = error[suspect] + 2 * np.fmax.reduce(np.abs(moved - values[suspect]))
    singular = np.zeros(len(values), bool)
    singular[suspect] = some(np.abs(values[suspect] - steady.singular_eigenvalue) <= reach)
    if (blind := np.isnan(values[suspect, 0])).any():  # as where two switches meet
        matrix = linear.equilibrated(jacobian[suspect[blind]], scale[blind])[0]
        singular[suspect[blind]] = linear.solve(matrix, x[blind], SPLIT)[1] > 0
    change = np.fmax.reduce(np.abs(steady.growth(moved) - growth[suspect]))
    error[suspect] += 2 * np.nan_to_num(change)
    if kinked:
        corner = largest(largest(np.abs(sides[2] - sides[3]))) > _CORNER * rates[suspect]
        values[suspect[corner]] = error[suspect[corner]] = np.nan
    values[np.isnan(values)] = complex(np.nan, np.nan)
    return Spectrum(values, signs(growth, error), singular)


def jacobian_at_roots(steady: SteadyProblem, x: Floats, p: Floats, scale: Floats) -> Floats:
    """On a switch, that of the piece within the state space; NaN in any rate that jumps."""
    jacobian = steady.jacobian(0.0, x, p)
    if not steady.pieces:
        return jacobian
    placed = steady.placed(x, p, scale)
    if not (rows := placed.touches | ~linear.finite(jacobian)).any():
        return jacobian
    x, placed, smooth = x[rows], placed[rows], steady.smooth
    ends = [np.hstack([p[rows], np.where(placed.on, side, placed.sides)]) for side in (0.0, 1.0)]
    below, above = (smooth.jacobian(0.0, x, at) for at in ends)
    weight = (placed.sides * placed.on).sum(axis=1)[:, None, None]
    jumps = np.not_equal(*(smooth.residual(0.0, x, at) for at in ends)) & placed.held[:, None]
    unknown = (jumps | placed.rough[:, None])[:, :, None]
    jacobian[rows] = np.where(unknown, np.nan, below + weight * (above - below))
    return jacobian


def on_switches(
    steady: SteadyProblem, x: Floats, p: Floats, scale: Floats, placed: Placed
) -> Spectrum:
    """That of the piece in which each root lies, or of the switch that holds it, if it has one."""
    sure = np.where(
        np.arange(steady.n) == 0, placed.signs[:, None], -1 * (placed.signs < 0)[:, None]
    )
    found = Spectrum(np.full(x.shape, complex(np.nan, np.nan)), sure, np.zeros(len(x), bool))
    p = np.hstack([p, placed.sides])
    if (rows := ~placed.rough & ~placed.held).any():
        found[rows] = spectrum(steady.smooth, x[rows], p[rows], scale[rows])
    for k in np.flatnonzero(placed.on[~placed.rough].any(axis=0)).tolist():
        rows = ~placed.rough & placed.on[:, k]
        y, wider = (
            np.column_stack([x, placed.sides[:, k]]),
            np.column_stack([scale, np.ones(len(x))]),
        )
        found[rows] = spectrum(steady.on(k), y[rows], p[rows], wider[rows])
    return found
