"""Stiff sweeps on one core at equal achieved error, against CVODE and LSODA.

The error is the largest over eight cells and all variables at t_end, relative to each variable's
size, against CVODE at its tightest. `STUDIES` may name further study files, with commas between:
each is swept over a tenth of its first parameter, to t = 10,000.
"""

import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks.measure import header, one_core, row, side_by_side
from benchmarks.models import Case, cascade
from benchmarks.peers import Run
from benchmarks.precision import Curve, time_at
from sweep.dynamics.options import Options
from sweep.dynamics.verdict import without
from sweep.systems.kinds import system_of

TARGET = 1e-6
_CHECKED = 8
_ABSOLUTE = 1e-2  # the peers' absolute tolerance: times the relative one and the least final size

_ROBERTSON = {
    "equations": {"a": "-k*a + 1e4*b*c", "b": "k*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
    "initial": {"a": 1, "b": 0, "c": 0},
}
_OREGONATOR = {
    "equations": {
        "x": "77.27*(y + x*(1 - 8.375e-6*x - y))",
        "y": "(z - (1 + x)*y)/77.27",
        "z": "w*(x - z)",
    },
    "initial": {"x": 1, "y": 2, "z": 3},
}
_VAN_DER_POL = {"equations": {"x": "y", "y": "mu*((1 - x^2)*y - x)"}, "initial": {"x": 2, "y": 0}}
_HIRES = {
    "equations": {
        "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007",
        "y2": "1.71*y1 - 8.75*y2",
        "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5",
        "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
        "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7",
        "y6": "-k*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
        "y7": "k*y6*y8 - 1.81*y7",
        "y8": "-k*y6*y8 + 1.81*y7",
    },
    "initial": {f"y{i}": 0 for i in range(1, 9)} | {"y1": 1, "y8": 0.0057},
}
CASES = {
    "van der Pol": Case(_VAN_DER_POL, "mu", (5e5, 1e6), 2),
    "Robertson": Case(_ROBERTSON, "k", (0.02, 0.08), 1e5),
    "Oregonator": Case(_OREGONATOR, "w", (0.16, 0.162), 360),
    "HIRES": Case(_HIRES, "k", (270, 290), 321.8122),
    "cascade of 6": Case(cascade(6), "signal", (0.1, 0.2), 10),
    "cascade of 22": Case(cascade(22), "signal", (0.1, 0.2), 20),
}


def as_sbml(study: sweep.Study) -> str:
    import libsbml

    resolved, document = study.to_dict(), libsbml.SBMLDocument(3, 2)
    model, settings = document.createModel(), libsbml.L3ParserSettings()
    settings.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
    rules = resolved["definitions"] | resolved["equations"]
    values = dict.fromkeys([*rules, *resolved["sweep"]], 0.0) | resolved["parameters"]
    for name, value in (values | resolved["initial"]).items():
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value), parameter.setConstant(name not in rules)
    for name, text in rules.items():
        moves = name in resolved["equations"]
        rule = model.createRateRule() if moves else model.createAssignmentRule()
        rule.setVariable(name), rule.setMath(libsbml.parseL3FormulaWithSettings(text, settings))
    return libsbml.writeSBMLToString(document)


def _cvode(case: Case) -> Callable[..., np.ndarray]:
    import roadrunner

    study = case.study(2)
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner, names = roadrunner.RoadRunner(as_sbml(study)), study.model.names
    runner.integrator.maximum_num_steps = 10**6
    runner.timeCourseSelections = names

    def run(size: float, values: np.ndarray, tolerance: float) -> np.ndarray:
        runner.integrator.relative_tolerance = tolerance
        runner.integrator.absolute_tolerance = _ABSOLUTE * tolerance * size
        finals = []
        for value in values.tolist():
            runner.reset()
            runner[case.swept] = value
            finals.append(np.array(runner.simulate(0, case.t_end, 2))[-1])
        return np.array(finals)

    return run


def _lsoda(case: Case) -> Callable[..., np.ndarray]:
    import numba
    from numbalsoda import lsoda, lsoda_sig

    n = range(len(case.start))
    names: dict[str, Any] = {"field": numba.njit(error_model="numpy")(case.field(math))}
    rates, state = (", ".join(f"{name}[{i}]" for i in n) for name in ("du", "u"))
    exec(f"def rhs(t, u, du, p):\n    {rates} = field(t, {state}, p[0])", names)
    compiled, times = numba.cfunc(lsoda_sig)(names["rhs"]), np.array([0.0, case.t_end])

    def run(size: float, values: np.ndarray, tolerance: float) -> np.ndarray:
        options = tolerance, _ABSOLUTE * tolerance * size, 10**6
        cells = (lsoda(compiled.address, case.start, times, p, *options) for p in values[:, None])
        return np.array([states[-1] for states, _ in cells])

    return run


def _ours(case: Case) -> Run:
    """As a task integrates, with its rounds and its own choice of method, but with no detectors."""
    study = case.study(2)
    system = system_of(study.model).evolution(Options(case.t_end, stop_early=False), dense=True)

    @np.errstate(all="ignore")
    def run(values: np.ndarray, tolerance: float) -> np.ndarray:
        p = np.tile(study.grid.cells(study.model.parameters)[0], (len(values), 1))
        p[:, study.model.parameters.index(case.swept)] = values
        x = np.tile(case.start, (len(values), 1))
        evolution = system.using(tolerance=tolerance)
        batch = evolution.start(x, p)
        while len(batch):
            broken = evolution.advance(batch)
            x[batch.index] = batch.x
            batch = without(batch, broken)
            batch = batch[~batch.last]
        return x

    return run


def _race(case: Case) -> dict[str, float]:
    cvode, checked = _cvode(case), np.linspace(*case.ends, _CHECKED)
    exact = cvode(1e-6, checked, 1e-13)
    sizes = np.maximum(np.abs(exact).max(axis=0), 1e-9 * np.abs(exact).max())
    contestants = {
        "sweep": (_ours(case), 2048 if len(case.start) <= 10 else 256),
        "CVODE": (functools.partial(cvode, sizes.min()), 16),
        "LSODA": (functools.partial(_lsoda(case), sizes.min()), 16),
    }
    errors, runs = {}, {}
    for name, (run, cells) in contestants.items():
        found = []
        for tolerance in (10 ** -np.arange(2, 12, 0.5)).tolist():
            try:
                error = np.abs((run(checked, tolerance) - exact) / sizes).max()
            except RuntimeError:  # CVODE gives up at some coarse tolerances
                continue
            found.append((float(np.nan_to_num(error, nan=1.0)), tolerance))
            if error < TARGET:
                break
        for error, tolerance in found[-2:]:
            errors[name, tolerance] = error, cells
            runs[name, tolerance] = functools.partial(
                run, np.linspace(*case.ends, cells), tolerance
            )
    times, curves = side_by_side(runs, 5), dict[str, Curve]()
    for key, (error, cells) in errors.items():
        curves.setdefault(key[0], []).append((error, float(times[key].min() / cells)))
    return {name: time_at(curve, TARGET) for name, curve in curves.items()}


def _from_file(path: str) -> Case:
    tables = sweep.Study(path).to_dict()
    name, value = next((k, v) for k, v in tables["parameters"].items() if v)
    return Case(tables, name, (0.95 * value, 1.05 * value), 1e4)


def main() -> None:
    files = filter(None, os.environ.get("STUDIES", "").split(","))
    print(f"Microseconds for a cell at error {TARGET:g}.\n")
    header("model", "variables", "sweep", "CVODE", "LSODA", "fastest peer / sweep")
    with one_core():
        for name, case in (CASES | {Path(path).stem: _from_file(path) for path in files}).items():
            ours, *others = _race(case).values()
            row(name, len(case.start), ours, *others, float(np.nanmin(others) / ours))
