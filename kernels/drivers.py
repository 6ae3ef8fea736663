"""The drivers that most studies need, so that a first run can compile them side by side."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kernels import routines
from kernels.codegen import jit
from kernels.methods import cyclic, multistart, newton, profiles, steady
from kernels.methods.pointwise import evaluate, evaluate_scaled
from kernels.observers.returns import follow_laps
from kernels.table import Layout, Machine, Routines

_FLAGS, _WHOLE = np.zeros(1, bool), np.zeros(1, np.intp)
_LINE, _TABLE, _STACK = (np.zeros((1,) * k) for k in (1, 2, 3))
_MACHINE = Machine(
    Routines._make([0] * len(Routines._fields)),
    _STACK,
    _WHOLE,
    Layout._make([0] * len(Layout._fields)),
    _FLAGS,
    *(0, False, False, 0),
)
_SIZES = (0,) * 5

# Arguments of the right types, the slowest to compile first.
SAMPLES: dict[str, tuple[Callable[..., None], tuple[Any, ...]]] = {
    "laps": (follow_laps, (_MACHINE, _TABLE, _TABLE)),
    "steady": (
        steady.correct,
        (
            steady.Equations(0, 0, 0, 0, _LINE, _WHOLE, _WHOLE, _LINE, _LINE, 0.0, 0),
            (_LINE, _FLAGS, 0.0),
            (_LINE, _LINE, _LINE, _TABLE, _TABLE),
        ),
    ),
    "roots": (
        multistart.find_roots,
        (
            (_WHOLE, _STACK, newton.rows(1), _LINE),
            multistart.Search(_TABLE, _STACK, _LINE, _LINE, _LINE, _LINE),
            multistart.Roots(_WHOLE, _STACK, _TABLE, _WHOLE[None]),
        ),
    ),
    "intervals": (cyclic.condense, (_SIZES, (_LINE,) * 7, (_STACK, _STACK))),
    "arcs": (cyclic.reduce_arcs, (_SIZES, (_STACK, _LINE), (_STACK, _STACK))),
    "nodes": (cyclic.expand, (_SIZES, (_STACK,) * 3, (_TABLE, _STACK))),
    "scaled": (
        evaluate_scaled,
        ((0, _TABLE, _WHOLE, _WHOLE, _LINE, _LINE, 0), (_TABLE, _LINE), (_TABLE, _STACK, _TABLE)),
    ),
    "samples": (profiles.resample, ((_STACK, _LINE, _TABLE), _LINE, _TABLE)),
    "weights": (profiles.weigh, (_FLAGS, _TABLE, _TABLE)),
    "values": (evaluate, ((0, _STACK), _TABLE, _TABLE)),
}


def uncompiled(names: list[str]) -> list[str]:
    return [k for k, (driver, _) in SAMPLES.items() if k in names and not jit.is_kept(driver)]


def compile_driver(name: str) -> None:
    routines.compiled_driver(*SAMPLES[name])
