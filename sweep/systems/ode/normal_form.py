"""The type of a Hopf point: the first Lyapunov coefficient, and the divergence criterion."""

import itertools
from dataclasses import dataclass

import numpy as np

from kernels.routines import Function
from kernels.table import Floats, Indices
from sweep.model.compiled import Compiled
from sweep.numerics import linear

_UNITS = {k: np.prod(list(itertools.product((1, 1j), repeat=k)), axis=1) for k in (2, 3)}
_CANCELLED = 1e-11  # a coefficient this small beside its own terms is zero


@dataclass(frozen=True)
class Forms:
    """The exact Jacobian, and the second and third derivatives as multilinear forms."""

    jacobian: Function
    second: Function
    third: Function

    @classmethod
    def of(cls, compiled: Compiled) -> "Forms":
        return cls(compiled.jacobian, compiled.multilinear(2), compiled.multilinear(3))

    def at(self, x: Floats, p: Floats, *vectors: np.ndarray) -> np.ndarray:
        """B(u, v) or C(u, v, w) for complex vectors, a row for each point."""
        form = self.second if len(vectors) == 2 else self.third
        # It is linear in each vector: a call for every choice of real and imaginary parts.
        (count, n), m, degree = x.shape, p.shape[1], len(vectors)
        given = np.empty((*(2,) * degree, count, n + m + degree * n))
        given[..., :n], given[..., n : n + m] = x, p
        for k, vector in enumerate(vectors):
            part = given.swapaxes(0, k)[..., n + m + k * n :][..., :n]
            part[0], part[1] = vector.real, vector.imag
        rows = given.reshape(-1, given.shape[-1])
        values = form(0.0, rows[:, :n], rows[:, n:]).reshape(2**degree, count * n)
        return np.asarray(_UNITS[degree] @ values).reshape(count, n)

    def matrix(self, x: Floats, p: Floats) -> Floats:
        return self.jacobian(0.0, x, p).reshape(-1, x.shape[1], x.shape[1])


def critical_vectors(jacobian: Floats, omega: Floats) -> tuple[np.ndarray, np.ndarray]:
    """q and p, with J q = i omega q, J^T p = -i omega p and <q, q> = <p, q> = 1."""
    values, columns = np.linalg.eig(np.concatenate([jacobian, jacobian.transpose(0, 2, 1)]))
    nearest = np.abs(values - 1j * np.concatenate([omega, -omega])[:, None]).argmin(axis=1)
    q, p = columns[np.arange(len(values)), :, nearest].reshape(2, *jacobian.shape[:2])
    return q, p / np.sum(p * q.conj(), axis=1, keepdims=True)


def first_lyapunov_coefficient(forms: Forms, x: Floats, at: Floats, omega: Floats) -> Floats:
    """l1 = Re(c1) / omega as in Kuznetsov's book; negative is supercritical, 0 degenerate."""
    jacobian = forms.matrix(x, at)
    q, p = critical_vectors(jacobian, omega)
    resonant = 2j * omega[:, None, None] * np.eye(x.shape[1]) - jacobian
    # In pairs, since for one point a call costs far more than its arithmetic.
    twice = np.concatenate([x, x]), np.concatenate([at, at])
    both, each = np.concatenate([q, q.conj()]), (2, *x.shape)
    second = forms.at(*twice, np.concatenate([q, q]), both)
    double, mean = linear.solved(np.concatenate([resonant, jacobian]), second).reshape(each)
    mixed = forms.at(*twice, both, np.concatenate([-2 * mean, double])).reshape(each)
    terms = np.concatenate([forms.at(x, at, q, q, q.conj())[None], mixed]) * p.conj()
    total = terms.sum(axis=(0, 2)).real
    cancelled = np.abs(total) <= _CANCELLED * np.abs(terms).sum(axis=(0, 2))
    return np.where(cancelled, 0.0, total / (2 * omega))


def divergence_criterion(forms: Forms, x: Floats, at: Floats, omega: Floats) -> Floats:
    """phi_xx of Pilyugin and Waltman (2003) for a planar model; negative is supercritical.

    phi = div(a f), for a quadratic multiplier with a = 1 at the equilibrium that gives phi a
    critical point there and a Hessian that is a multiple of the identity. The linear part of a
    removes the gradient. Its quadratic part can change all of the Hessian but its value on the
    pair (q, conj q), which is therefore that multiple.
    """
    jacobian, basis = forms.matrix(x, at), np.eye(2)
    q, _ = critical_vectors(jacobian, omega)

    def of_divergence(*vectors: np.ndarray) -> np.ndarray:
        return sum(forms.at(x, at, basis[i], *vectors)[:, i] for i in range(2))  # type: ignore[return-value]

    gradient = np.stack([of_divergence(basis[j]).real for j in range(2)], axis=1)
    slope = -linear.solved(jacobian.transpose(0, 2, 1), gradient)
    cross = np.sum(slope * q, axis=1) * np.sum(gradient * q.conj(), axis=1)
    curvature = np.sum(slope * forms.at(x, at, q, q.conj()), axis=1)
    return np.asarray((of_divergence(q, q.conj()) + 2 * cross + curvature).real)


def hopf_columns(
    compiled: Compiled, x: Floats, at: Floats, omega: Floats, multiplicity: Indices
) -> dict[str, Floats]:
    """What the store holds of Hopf points. A multiple one has no single coefficient."""
    columns = {"frequency": omega, "period": 2 * np.pi / omega}
    if len(x):
        forms = Forms.of(compiled)
        l1 = first_lyapunov_coefficient(forms, x, at, omega)
        columns["lyapunov_coefficient"] = np.where(multiplicity > 1, np.nan, l1)
        if x.shape[1] == 2:
            criterion = divergence_criterion(forms, x, at, omega)
            columns["divergence"] = np.where(l1 == 0, 0.0, criterion)
    return columns
