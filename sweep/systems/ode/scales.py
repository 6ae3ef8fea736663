"""A cell's own units of time and of size, read from its field, so that none need be assumed."""

import numpy as np

from kernels.table import Floats
from sweep.numerics import linear
from sweep.numerics.rows import largest
from sweep.systems.ode.flow import Flow

SEED_SIZE = 1e-6  # of what flows into it: the assumed size of a variable that starts at zero
_LINKS = 4  # along which noise is followed from one variable to the next
_POWERS = 2  # of the Jacobian, after as many that let the fastest mode emerge
_SLOWEST = 1e6  # times the cell's time scale


def fastest_rate(jacobian: Floats) -> Floats:
    """About the largest eigenvalue, from products that do not depend on the variables' units."""
    roots = np.sqrt(np.abs(jacobian))
    loops = (roots * roots.transpose(0, 2, 1)).reshape(len(roots), roots.shape[1] ** 2)
    loops[~np.isfinite(loops)] = 0.0
    return largest(loops)


def spectral_radius(jacobian: Floats, size: Floats) -> Floats:
    """By the power method, to within a factor of two or so. Variables of size 0 are left out."""
    weight = np.where(size > 0, 1 / size, 0.0)
    vector, radius = np.sin(1.0 + np.arange(size.shape[1]) ** 2) * size, np.ones(len(size))
    for turn in range(2 * _POWERS):
        vector = np.where(size > 0, linear.applied(jacobian, vector), 0.0)
        vector = np.where(np.isfinite(vector), vector, 0.0)
        growth = largest(np.abs(vector) * weight)
        vector /= np.where(growth > 0, growth, 1.0)[:, None]
        radius *= growth ** (1 / _POWERS) if turn >= _POWERS else 1.0
    return radius


def noise(flow: Flow, t: Floats, x: Floats, p: Floats, step: Floats) -> Floats:
    """The size of a variable that would round as badly as a step moves this one.

    Noise spreads: where v is only known to 1e-16, so is the x of x' = v.
    """
    jacobian = np.abs(np.nan_to_num(flow.jacobian(t, x, p), nan=0.0, posinf=0.0, neginf=0.0))
    step = np.fmin(step, 1 / fastest_rate(jacobian))[:, None]
    size = step * flow.terms(t, x, p)
    for _ in range(min(flow.n - 1, _LINKS)):
        size = np.maximum(size, step * largest(jacobian * size[:, None, :]))
    return size


def time_scale(flow: Flow, x: Floats, p: Floats, forcing: Floats) -> Floats:
    """About the shortest time in which something happens at the start; 1 if nothing shows it."""
    rate = fastest_rate(flow.jacobian(0.0, x, p))
    per_head = largest(np.where(x != 0, flow.terms(0.0, x, p) / np.abs(x), 0.0))
    rate = np.maximum(np.where(rate > 0, rate, per_head), np.where(forcing > 0, 1 / forcing, 0.0))
    return np.where((rate > 0) & np.isfinite(rate), 1 / rate, 1.0)


def first_step(time: Floats, tolerance: float) -> Floats:
    """On that ``time`` scale, one of third order would about meet the tolerance."""
    return np.asarray(time * np.cbrt(tolerance))


def first_sizes(flow: Flow, x: Floats, p: Floats, time: Floats) -> Floats:
    """Each variable's size at the start. One at zero gets a share of what would soon reach it."""
    size, own = np.abs(x), time[:, None]
    if (size > 0).all():
        return size
    # Each fills up at its own pace, which may be far slower than the cell's.
    rates = np.abs(np.diagonal(flow.jacobian(0.0, x, p), axis1=1, axis2=2))
    own = np.clip(np.where(rates > 0, 1 / rates, own), own, _SLOWEST * own)
    for _ in range(flow.n):
        reached = own * flow.terms(time, np.where(x == 0, size, x), p)
        if not ((size == 0) & (reached > 0)).any():
            break
        size = np.where(size == 0, reached, size)
    # What nothing reaches yet may be switched on later, and must not meet a floor of zero then.
    size = np.where(size > 0, size, SEED_SIZE)
    return np.where(x == 0, SEED_SIZE * size, size)
