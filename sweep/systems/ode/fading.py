"""When a cell's doses and ramps have died away. Intervals show it, so no late pulse is missed."""

from dataclasses import dataclass

import numpy as np

from kernels.codegen import generate
from kernels.routines import Function
from kernels.simd.interval import EPSILON, TINY
from kernels.table import Flags, Floats
from sweep.model import graph
from sweep.model.compiled import Compiled

_TIMES = np.append(0.0, np.ldexp(1.0, np.arange(-40, 101)))
_ROUNDING = 256 * EPSILON  # of an enclosure of a few functions
_UNDERFLOW = TINY**0.5  # as it is enclosed, once powers of t have multiplied it


@dataclass(frozen=True)
class Fading:
    terms: Function
    read: Flags  # the parameters in them

    @classmethod
    def of(cls, compiled: Compiled) -> "Fading | None":
        model = compiled.model
        if model.late is None or not (trees := model.late.fading):
            return None
        terms = Function(**generate.function(compiled.system, graph.convert(model, trees)))
        return cls(terms, np.isin(model.parameters, list(model.inputs(trees))))

    def end(self, p: Floats) -> Floats:
        """The time from which all are within rounding of their limits. It may be infinite."""
        rows, cell = np.unique(p * self.read, axis=0, return_inverse=True)
        first, last = (times.repeat(len(rows)) for times in (_TIMES[:-1], _TIMES[1:]))
        x, p = np.zeros((len(first), self.terms.n)), np.tile(rows, (len(_TIMES) - 1, 1))
        low, high, value = (
            each.reshape(len(_TIMES) - 1, len(rows), -1)[::-1]
            for each in (*self.terms.enclosure(first, last, x, x, p), self.terms(first, x, p))
        )
        low, high = np.minimum.accumulate(low), np.maximum.accumulate(high)
        still = np.abs(high - low) < _ROUNDING * np.abs(low) + _UNDERFLOW
        still &= np.isclose(value, value[0], _ROUNDING, 0)  # the least dose keeps a species alive
        times = np.where(still[::-1], _TIMES[:-1, None, None], np.inf)
        return np.asarray(times.min(axis=0).max(axis=1)[cell])
