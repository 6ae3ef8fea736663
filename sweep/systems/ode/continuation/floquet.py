"""Floquet multipliers of a cycle, without the trivial one, and only where they can be trusted."""

import math

import numpy as np

from kernels.table import Floats
from sweep.numerics.linear import exponentials
from sweep.numerics.rows import largest
from sweep.systems.ode.continuation.collocation import WEIGHTS

_UNRESOLVED = 0.01  # in the logarithm of an interval's determinant, against Liouville's formula
_ASTRAY = 0.05  # radians between the flow and its image under an interval's transfer matrix
_LARGEST = 1e9  # beside a larger multiplier, those near the unit circle are lost in rounding
_MOST_FOLDS = 600.0


def _volumes(jacobian: Floats, mesh: Floats) -> Floats:
    return np.asarray(mesh * (np.einsum("cgii->cg", jacobian) @ WEIGHTS))


def in_plane(jacobian: Floats, mesh: Floats, saltations: dict[int, Floats]) -> np.ndarray:
    """The one multiplier of a planar cycle, by Liouville's formula."""
    folds = np.clip([_volumes(jacobian, mesh).sum()], -_MOST_FOLDS, _MOST_FOLDS)
    return np.asarray(np.exp(folds) * math.prod(map(np.linalg.det, saltations.values())), complex)


def _reflections(flow: Floats) -> Floats:
    """Householder's matrices that turn the first axis onto the line of each vector."""
    normal = flow / (largest(np.abs(flow))[:, None] + 1e-300)
    length = np.sqrt(np.einsum("ci,ci->c", normal, normal)) + 1e-100
    normal[:, 0] += np.copysign(length, normal[:, 0])
    scaled = normal / (length * np.abs(normal[:, 0]))[:, None]
    return np.asarray(np.eye(flow.shape[1]) - np.einsum("ci,cj->cij", normal, scaled))


def multipliers(
    transfer: Floats, jacobian: Floats, flow: Floats, mesh: Floats, saltations: dict[int, Floats]
) -> tuple[np.ndarray, bool]:
    """The nontrivial multipliers, and whether those near the unit circle are reliable.

    ``transfer`` and ``flow`` belong to each interval's start, ``jacobian`` to its Gauss points, and
    the ``saltations`` to the ends of some.
    """
    n = flow.shape[1]
    volumes = _volumes(jacobian, mesh)

    # Beside a saddle the intervals are long, and collocation does not damp what decays fast.
    # There the Jacobian hardly changes, so exponentials are accurate instead.
    stiff = np.flatnonzero(~(np.abs(np.linalg.slogdet(transfer)[1] - volumes) < _UNRESOLVED))
    if len(stiff):
        pieces = exponentials(jacobian[stiff] * (mesh[stiff, None] * WEIGHTS)[:, :, None, None])
        transfer[stiff] = pieces[:, 3] @ pieces[:, 2] @ pieces[:, 1] @ pieces[:, 0]
    for interval, saltation in saltations.items():
        transfer[interval] = saltation @ transfer[interval]
    if not np.isfinite(transfer).all():
        return np.full(n - 1, np.nan, complex), False

    # In frames whose first vector is the flow, the trivial multiplier drops out exactly.
    frames = _reflections(flow)
    framed = np.concatenate([frames[1:], frames[:1]]) @ transfer @ frames
    astray = np.linalg.norm(framed[:, 1:, 0], axis=1) > _ASTRAY * np.abs(framed[:, 0, 0])
    factors = framed[:, 1:, 1:]
    while len(factors) > 1:
        paired = len(factors) // 2 * 2
        factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
    if not np.isfinite(factors).all():
        return np.full(n - 1, np.nan, complex), False
    values = np.linalg.eigvals(factors[0]).astype(complex)
    return values, bool(np.abs(factors).max() < _LARGEST and not astray.any())
