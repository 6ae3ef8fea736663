"""A rest on a switch to which both fields are tangent, as where prey set the harvest of predators.

Nothing slides there. Each side either lets orbits go, or folds them back: then they spiral, with
ever faster crossings (a fused focus; Filippov 1988, section 19).
"""

import numpy as np

from kernels.table import Floats, Indices
from sweep.dynamics.roots.tolerances import NUDGE, ROUNDING
from sweep.dynamics.system import SteadyProblem
from sweep.numerics import linear
from sweep.numerics.rows import largest

_LENGTHS = 4.0 ** np.arange(-8, 12)  # of the differences that are tried, in units of the scale
_CLEAR = 10.0  # times its error, for a number to have a sign


def signs(on: SteadyProblem, t: Floats, x: Floats, p: Floats, scale: Floats) -> Indices:
    """1 if it is unstable, -1 if it is stable, and 0 if that does not follow. ``on`` its switch."""
    (below, below_error), (above, above_error) = (
        _fold(on, t, x, p, scale, side) for side in (0, 1)
    )
    bends = np.array([-below[0], above[0]])  # positive where the field curves away from the switch
    errors = _CLEAR * np.array([below_error[0], above_error[0]])
    result = 1 * (bends > errors).any(axis=0)
    if x.shape[1] > 2:
        return result
    # A turn takes the speed u across the switch to u + 2/3 gain u^2.
    gain = below[1] / below[0] ** 2 - above[1] / above[0] ** 2
    error = below_error[1] / below[0] ** 2 + above_error[1] / above[0] ** 2
    error += 2 * sum(
        np.abs(f[1] * e[0] / f[0] ** 3) for f, e in ((below, below_error), (above, above_error))
    )
    # That holds only if no sliding begins at this point: both fields must cross alike beside it.
    field = _speed(on, t, x, p, 0)[1]
    beside = x + NUDGE * field / largest(np.abs(field) / scale)[:, None]
    (first, _, noise), (second, *_) = (_speed(on, t, beside, p, side) for side in (0, 1))
    turns = (bends < -errors).all(axis=0) & (np.abs(first - second) <= noise)
    return np.where(turns & (np.abs(gain) > _CLEAR * error), np.sign(gain), result).astype(np.intp)


def _speed(on: SteadyProblem, t: Floats, x: Floats, p: Floats, side: int) -> tuple[Floats, ...]:
    """The rate of the gap under the field of one side; that field; and the rate's rounding."""
    y, n = np.column_stack([x, np.full(len(x), side)]), x.shape[1]
    normal, field = on.jacobian(t, y, p)[:, n, :n], on.residual(t, y, p)[:, :n]
    noise = ROUNDING * (np.abs(normal) * (on.terms(t, y, p)[:, :n] + np.abs(field))).sum(axis=1)
    return (normal * field).sum(axis=1), field, noise


def _fold(
    on: SteadyProblem, t: Floats, x: Floats, p: Floats, scale: Floats, side: int
) -> tuple[Floats, Floats]:
    """The gap's second and third derivative along one side's orbit, and their errors."""
    speed, field, noise = _speed(on, t, x, p, side)
    jacobian = on.jacobian(t, np.column_stack([x, np.full(len(x), side)]), p)[:, :-1, :-1]
    bend, found, rounding = linear.applied(jacobian, field) / 2, [], []
    for time in _LENGTHS[:, None] / largest(np.abs(field) / scale):
        ends = (x + step * field + step**2 * bend for step in (time[:, None], -time[:, None]))
        (ahead, _, more), (behind, *_) = (_speed(on, t, end, p, side) for end in ends)
        found.append([(ahead - behind) / (2 * time), (ahead + behind - 2 * speed) / time**2])
        rounding.append([(noise + more) / time, 4 * (noise + more) / time**2])
    errors = np.nan_to_num(
        np.abs(np.diff(found, axis=0)) + rounding[:-1], nan=np.inf, posinf=np.inf
    )
    # The longest difference before the error begins to grow again.
    best = np.vstack([errors[1:] > errors[:-1], errors[:1] >= 0]).argmax(axis=0)[None]
    return np.take_along_axis(np.array(found), best, 0)[0], np.take_along_axis(errors, best, 0)[0]
