"""What the eigenvalues say about an equilibrium, and when they say nothing."""

from dataclasses import dataclass

import numpy as np

from kernels.table import Flags, Floats, Indices
from sweep.dynamics.roots.search import Finder
from sweep.flags import EquilibriumType, Stability
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

_SUSPECT = 1e-3  # a real part this small beside the field's other rates is looked at more closely
_JIGGLE = 1e-11  # the least uncertainty of a root, relative; a sign must survive it
_FURTHEST = 1e-2  # and the greatest
_ROUNDING = 1e-12  # of the largest eigenvalue
_FIELD_ROUNDING = 3e-15  # of the size of its terms
_CORNER = 1e-3  # a relative jump of the Jacobian across the root
_REAL = 1e-7  # a double real eigenvalue splits by about the square root of rounding


@dataclass(frozen=True)
class Spectrum:
    eigenvalues: np.ndarray  # by falling real part; NaN where the field is not differentiable
    signs: Indices  # of the real parts: 0 where it is in doubt
    zero: Flags  # some eigenvalue cannot be told from zero

    @property
    def stability(self) -> Indices:
        return np.select(
            [np.isnan(self.eigenvalues[:, 0]), some(self.signs > 0), every(self.signs < 0)],
            [Stability.NOT_DIFFERENTIABLE.value, Stability.UNSTABLE.value, Stability.STABLE.value],
            Stability.NON_HYPERBOLIC.value,
        )

    @property
    def type(self) -> Indices:
        turning = some(np.abs(self.eigenvalues.imag) > _REAL * np.abs(self.eigenvalues))
        saddle = some(self.signs > 0) & some(self.signs < 0)
        cases = {
            EquilibriumType.NOT_DIFFERENTIABLE: np.isnan(self.eigenvalues[:, 0]),
            EquilibriumType.NON_HYPERBOLIC: some(self.signs == 0),
            EquilibriumType.SADDLE_FOCUS: saddle & turning,
            EquilibriumType.SADDLE: saddle,
            EquilibriumType.FOCUS: turning,
        }
        return np.select(list(cases.values()), list(map(int, cases)), EquilibriumType.NODE.value)


def ordered_eigenvalues(jacobian: Floats) -> np.ndarray:
    return -np.sort(-linear.eigenvalues(jacobian), axis=1)


def spectrum(finder: Finder, x: Floats, p: Floats) -> Spectrum:
    """The eigenvalues at each root. A sign counts only if it holds wherever the root may be."""
    jacobian = finder.jacobian(x, p)
    values = ordered_eigenvalues(jacobian)
    # Irregular, so that no combination of variables is left as it was.
    pattern = np.linspace(1, 0.3, x.shape[1]) ** 1.5
    scale = finder.scale(x)
    slopes = np.abs(jacobian) + np.nan_to_num(np.abs(finder.jacobian(x + scale * pattern, p)))
    rates = largest(largest(slopes))
    doubt = np.zeros(values.shape) + _ROUNDING * largest(np.abs(values))[:, None]
    clear = every(np.abs(values.real) > _SUSPECT * rates[:, None]) & (not finder.structure.kinked)
    suspect = np.flatnonzero(~clear & linear.finite(jacobian))

    # Rounding in the field moves a root by its size over the slope: far, at a multiple root.
    near, scale = x[suspect], scale[suspect]
    terms = np.einsum("cij,cj->ci", slopes[suspect], scale) * ~finder.absent(near)
    residual = finder.field(0.0, near, p[suspect])
    noise = 4 * np.abs(residual) + _FIELD_ROUNDING * terms

    def caused_by(change: Floats) -> Floats:
        move = np.nan_to_num(linear.solved(jacobian[suspect], change))
        return np.asarray(
            move / np.maximum(largest(np.abs(move) / scale) / _FURTHEST, 1.0)[:, None]
        )

    shift, jiggle = caused_by(noise * pattern), _JIGGLE * scale * pattern
    # Beside a line of equilibria, only Newton's own step leads onto it.
    moves = (shift, -shift, jiggle, -jiggle, caused_by(-residual))
    sides = [finder.jacobian(near + move, p[suspect]) for move in moves]
    changes = np.array([ordered_eigenvalues(side) - values[suspect] for side in sides])
    change, moved = np.fmax.reduce(np.abs(changes)), np.fmax.reduce(np.abs(changes.real))
    zero = np.zeros(len(x), bool)
    zero[suspect] = some(np.abs(values[suspect]) <= doubt[suspect] + 2 * change)
    doubt[suspect] += 2 * np.nan_to_num(moved)
    if finder.structure.kinked:
        corner = largest(largest(np.abs(sides[2] - sides[3]))) > _CORNER * rates[suspect]
        values[suspect[corner]] = np.nan
    signs = np.where(np.abs(values.real) > doubt, np.sign(values.real), 0).astype(np.intp)
    return Spectrum(np.where(np.isnan(values), complex(np.nan, np.nan), values), signs, zero)
