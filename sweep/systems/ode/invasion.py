"""Whether what is absent from an equilibrium would grow there: invasion rates, and R0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kernels.codegen import generate
from kernels.codegen.derivatives import matrix
from kernels.routines import Function
from kernels.table import Flags, Floats, Indices
from sweep.dynamics import stability
from sweep.model import graph
from sweep.model.compiled import Compiled
from sweep.model.expression import Expression
from sweep.numerics import linear
from sweep.numerics.rows import every, largest, some

_NOISE = 1e-15  # of the largest eigenvalue: the sign of a smaller one is only rounding


def growth_rates(jacobian: Floats, absent: Flags) -> Floats:
    """Of each absent variable while it is rare; NaN for the others.

    Stages that feed each other, as E and I do, grow at one rate: their leading eigenvalue.
    """
    rates = np.where(absent, np.diagonal(jacobian, axis1=1, axis2=2), np.nan)
    links = absent[:, :, None] & absent[:, None, :] & ~np.eye(absent.shape[1], dtype=bool)
    links &= jacobian != 0
    if not len(linked := np.flatnonzero(links.any(axis=(1, 2)))):
        return rates
    packed = np.packbits(links[linked].reshape(len(linked), -1), axis=1)
    kinds = np.unique(packed.view(f"S{packed.shape[1]}")[:, 0], return_inverse=True)[1]
    for rows in (linked[kinds == kind] for kind in range(kinds.max() + 1)):
        groups = _groups(links[rows[0]])
        for group in np.flatnonzero(np.bincount(groups) > 1):
            members = np.flatnonzero(groups == group)
            values = linear.eigenvalues(jacobian[np.ix_(rows, members, members)])
            rate = largest(values.real)
            rate[np.abs(rate) < _NOISE * largest(np.abs(values))] = 0.0
            rates[np.ix_(rows, members)] = rate[:, None]
    return rates


def _groups(links: Flags) -> Indices:
    """For each variable, the first of those that it both feeds and is fed by, at any remove."""
    reach = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reach = reach @ reach
    return np.asarray((reach & reach.T).argmax(axis=1))


@dataclass(frozen=True)
class Generations:
    """The next-generation matrix of van den Driessche and Watmough (2002). It can be pickled."""

    infected: Indices
    births: Function  # the derivatives of the new infections in the infected

    @classmethod
    def of(
        cls, compiled: Compiled, infected: Sequence[str], new: Mapping[str, Expression]
    ) -> "Generations":
        model, system = compiled.model, compiled.system
        places = [model.names.index(name) for name in infected]
        terms = graph.convert(model, [new.get(name, 0.0) for name in infected])
        made = generate.function(system, matrix(terms, [system.state[i] for i in places]))
        return cls(np.array(places), Function(**made))

    def r0(self, cell: Indices, x: Floats, p: Floats, jacobian: Floats) -> Floats:
        """For each row of ``p``, from all its equilibria ``x``.

        It is that of the disease-free one that is stable while the disease stays away; of the
        fullest, if there are several. NaN if there is none, or if infection never ends of itself.
        """
        healthy = np.setdiff1d(np.arange(x.shape[1]), self.infected)
        chosen = np.flatnonzero(every(x[:, self.infected] == 0) & linear.finite(jacobian))
        if len(healthy):
            values = linear.eigenvalues(jacobian[np.ix_(chosen, healthy, healthy)])
            error = stability.ASSUMED * largest(largest(np.abs(jacobian[chosen])))
            chosen = chosen[~some(stability.signs(values.real, error[:, None]) > 0)]
        fullness = np.abs(x[chosen]).sum(axis=1), (x[chosen] != 0).sum(axis=1)
        chosen, count = chosen[np.lexsort(fullness)], len(self.infected)

        births = self.births(0.0, x[chosen], p[cell[chosen]]).reshape(-1, count, count)
        passing = births - jacobian[np.ix_(chosen, self.infected, self.infected)]
        ends = largest(linear.eigenvalues(-passing).real) < 0
        found = np.full(len(chosen), np.nan)
        generation = np.asarray(np.linalg.solve(passing[ends], births[ends]), float)
        found[ends] = largest(np.abs(linear.eigenvalues(generation)))
        result = np.full(len(p), np.nan)
        result[cell[chosen]] = found  # the last of a cell stays
        return result
