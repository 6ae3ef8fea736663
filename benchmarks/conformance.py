"""Models that others wrote, from a folder outside the project.

It may hold cases of the SBML Test Suite, other SBML files (compared with roadrunner), and .ode
files (compared with xppaut, which must be on the path). Each runs in a process of its own,
for SECONDS_EACH of CPU time.
"""

import importlib
import multiprocessing
import multiprocessing.connection
import os
import random
import re
import resource
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

import sweep
from benchmarks import long_runs
from benchmarks.measure import header, row
from sweep.analyses.integrate.compute import simulate
from sweep.analyses.system import cells_of, counters_of, evolution_of
from sweep.flags import OPEN, Ending, Reason, Regime
from sweep.study.importing import imported
from sweep.study.resolve import STORE_NAMES
from sweep.study.study import counting

_SECONDS = float(os.environ.get("SECONDS_EACH", "60"))
_WORKERS = int(os.environ.get("WORKERS", os.cpu_count() or 1))
_MATCH = 1e-4  # of each variable's range
_FLAT = 1e-6  # of its size: the least range
_T_END = 100.0  # for SBML files that give none
_T_EDITED = 5.0
Result = tuple[str, str]  # the outcome, and why
Check = Callable[[Path], Result | Iterator[Result]]


def series(path: Path, t_end: float, points: int, **tables: Any) -> tuple[dict[str, Any], str]:
    """Every quantity by the file's own name, and why the series is not whole, if it is not."""
    tables |= {"model": str(path), "trajectories": {"t_end": t_end, "points": points}}
    study = sweep.Study(tables)
    study = counting(study, ())
    model, (x, p) = study.model, cells_of(study, ())
    evolution = evolution_of(study, study.tables.trajectories, dense=True)
    [states], [ending] = evolution.time_series(x, p, points)
    values = dict(zip(model.names, states.T, strict=True))
    values |= dict(zip(model.parameters, p[0], strict=True), t=np.linspace(0, t_end, points))
    values, ending = model.with_definitions(values), Ending(ending)
    own = {k: values[v] + np.zeros(points) for k, v in imported(path).names.items() if v in values}
    return own, ending.name.lower() * (ending != Ending.COMPLETE)


def _is_counted(model: Any, species: Any) -> bool:
    """Whether its id stands for an amount."""
    flat = model.getCompartment(species.getCompartment()).getSpatialDimensionsAsDouble() == 0
    return bool(species.getHasOnlySubstanceUnits() or flat)


def _test_case(path: Path) -> Result:
    import libsbml

    stem = path.parent / path.name.split("-")[0]
    lines = Path(f"{stem}-settings.txt").read_text().splitlines()
    settings = {k: v.strip() for k, _, v in (line.partition(":") for line in lines)}
    sweep.Study({"model": str(path)})
    if not settings["duration"]:
        return "no time course", ""
    names, amounts, dilute = (
        re.findall(r"\w+", settings[k]) for k in ("variables", "amount", "concentration")
    )
    start, steps = float(settings["start"]), int(settings["steps"])
    skipped = round(start / float(settings["duration"]) * steps)
    values, stopped = series(path, start + float(settings["duration"]), skipped + steps + 1)
    if stopped:
        return "stopped", stopped
    expected = np.genfromtxt(f"{stem}-results.csv", delimiter=",", skip_header=1)
    document = libsbml.readSBMLFromFile(str(path))
    for name, wanted in zip(names, expected.T[1:], strict=False):
        ours = values[name]
        if species := document.getModel().getSpecies(name):
            counted = _is_counted(document.getModel(), species)
            power = (name in amounts and not counted) - (name in dilute and counted)
            ours = ours * values[species.getCompartment()] ** power if power else ours
        close = np.isclose(
            ours[skipped:], wanted, float(settings["relative"]), float(settings["absolute"]), True
        )
        if not close.all():
            k = close.argmin()
            return (
                "WRONG",
                f"{name} is {ours[skipped + k]:g} at t = {expected[k, 0]:g}, not {wanted[k]:g}",
            )
    return "right", ""


def _compared(
    ours: dict[str, Any], theirs: dict[str, Any], floor: float, flat: float = _FLAT
) -> Result:
    errors = {
        name: np.abs(ours[name] - wanted).max()
        / max(np.ptp(wanted), flat * np.abs(wanted).max(), floor, 1e-300)
        for name, wanted in theirs.items()
    }
    worst = max(errors, key=lambda name: np.nan_to_num(errors[name], nan=np.inf))
    return (
        ("right", "") if errors[worst] <= _MATCH else ("DIFFERS", f"{worst} by {errors[worst]:.1e}")
    )


def _against_roadrunner(path: Path) -> Result:
    return _as_in_roadrunner(path, _T_END, series(path, _T_END, 101))


def _as_in_roadrunner(path: Path, t_end: float, *runs: tuple[dict[str, Any], str]) -> Result:
    stopped = max(stopped for _, stopped in runs)
    variables = sweep.Study({"model": str(path)}).whole.names
    names = [own for own, name in imported(path).names.items() if name in variables]
    if not names:
        return "right", ""
    try:
        runner, chosen = long_runs.roadrunner_of(path, names)
    except RuntimeError:
        return "no reference", "roadrunner cannot load it"
    result = "no reference", "roadrunner fails" + f", and ours {stopped}" * bool(stopped)
    # The tightest that it can do. What lies below its absolute tolerance it does not resolve.
    for relative, absolute in ((1e-12, 1e-24), (1e-11, 1e-18), (1e-9, 1e-14)):
        runner.resetAll()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = (
            relative,
            absolute,
        )
        runner.integrator.maximum_num_steps, runner.integrator.maximum_time_step = (
            10**6,
            t_end / 2e3,
        )
        try:
            columns = np.array(runner.simulate(0, t_end, 101, chosen)).T
        except RuntimeError:
            continue
        if stopped:
            return "stopped", stopped
        theirs = dict(zip(names, columns, strict=True))
        return min(_compared(ours, theirs, absolute / _MATCH**2) for ours, _ in runs)
    return result


def _as_if_edited(path: Path) -> Result:
    """Some values are set, and then swept. roadrunner gets a file in which they are edited."""
    import libsbml

    file, document = imported(path), libsbml.readSBMLFromFile(str(path))
    model, draw, values = document.getModel(), random.Random(path.name), {}
    free = file.tables.get("parameters", {}) | file.tables["initial"]
    whole = sweep.Study({"model": str(path)}).whole
    kinds = model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()
    for kind in kinds:
        volumes = (given.volume for x, given in file.draft.converted.items() if x not in values)
        used = {*whole.used, *whole.names, *volumes}  # no other can be swept
        plain = [e for e in kind if not model.getInitialAssignment(e.getId())]
        plain = [e for e in plain if isinstance(free.get(file.names[e.getId()]), float)]
        plain = [e for e in plain if file.names[e.getId()] in used - set(STORE_NAMES)]
        for element in draw.sample(plain, min((len(plain) + 1) // 2, 4)):
            name = file.names[element.getId()]
            values[name] = value = free[name] * draw.uniform(0.7, 0.9)
            if not isinstance(element, libsbml.Species):
                (getattr(element, "setSize", None) or element.setValue)(value)
            elif _is_counted(model, element):
                element.setInitialAmount(value)
            else:
                element.setInitialConcentration(value)
    starts = {name: value for name, value in values.items() if name in file.tables["initial"]}
    others = {name: value for name, value in values.items() if name not in starts}
    runs = (
        series(path, _T_EDITED, 101, initial=starts, parameters=others),
        series(path, _T_EDITED, 101, sweep={name: [value] for name, value in values.items()}),
    )
    with tempfile.TemporaryDirectory() as folder:
        libsbml.writeSBMLToFile(document, str(edited := Path(folder, path.name)))
        return _as_in_roadrunner(edited, _T_EDITED, *runs)


def _verdict(path: Path) -> Iterator[Result]:
    """First as it stands, in case roadrunner runs out of time."""
    study = sweep.Study({"model": str(path), "integrate": {}})
    table, names = study.tables.integrate, study.whole.names
    counters = counters_of(study, table)
    found = simulate(study, evolution_of(study, table), counters, ())
    cell = {name: values[0] for name, values in found.items()}
    regime, took = Regime(cell["regime"]), time.process_time()
    if regime in OPEN:
        yield regime.name.lower(), Reason(cell["reason"]).name.lower()
        return
    yield "no reference", f"{regime.name.lower()}; roadrunner is too slow"
    rates, own = np.full(len(names), np.nan), {v: k for k, v in imported(path).names.items()}
    rates[counters.own] = cell.get("growth_rate", ())
    shown = [k for k, name in enumerate(names) if name in own]
    cell |= {"growth_rate": rates}
    cell |= {k: v[shown] for k, v in cell.items() if np.shape(v) == (len(names),)}
    doubt = long_runs.doubt(path, [own[names[k]] for k in shown], cell)
    if doubt is None:
        yield "no reference", f"{regime.name.lower()}; roadrunner fails"
    elif doubt:
        yield "DIFFERS", f"{regime.name.lower()}; {doubt}"
    else:
        yield f"{regime.name.lower()} borne out", f"{took:.0f} CPU s" * (took > _SECONDS / 4)


def _xppaut(path: Path, t_end: float, method: str, every: int) -> np.ndarray | None:
    """Its variables at 101 times, with ``every`` steps from one to the next."""
    text = re.split(r"(?im)^\s*d(?:one)?\s*(?:#.*)?$", path.read_text(errors="replace"))[0]
    text = re.sub(r"(?im)^\s*(only|set)\s.*", "", re.sub(r"\\.*\n", "", text))
    options = (
        f"total={t_end},dt={t_end / every / 100},nout={every},meth={method},tol=1e-12,atol=1e-12\n"
        "@ trans=-1e9,bound=1e30,maxstor=999,poimap=off,range=0,output=output.dat"
    )
    with tempfile.TemporaryDirectory() as folder, suppress(subprocess.TimeoutExpired, OSError):
        Path(folder, "m.ode").write_text(f"{text}\n@ {options}\ndone\n")
        command = ["xppaut", "m.ode", "-silent"]
        subprocess.run(command, cwd=folder, capture_output=True, check=False, timeout=_SECONDS / 6)
        columns = np.loadtxt(Path(folder, "output.dat"), ndmin=2)[:101].T[1:]
        return columns if columns.shape[1] == 101 else None
    return None


def _against_xppaut(path: Path) -> Result:
    """Over the file's own time, or else a first part of it: chaos parts any two solvers."""
    model, file = sweep.Study({"model": str(path)}).whole, imported(path)
    own = {name: key for key, name in file.names.items()}
    # Parameters that a flag sets come last, and have no column.
    names = [x for x in model.names if not any(f"{x} is a variable here" in n for n in file.notes)]
    # It is only of first order across a jump or a flag.
    rough = re.search(r"(?i)heav|global|sign|if\(", path.read_text(errors="replace"))
    result = "no reference", "xppaut cannot run it"
    for share in (1, 0.1, 0.01, 0.001):
        t_end = share * (file.t_end or 20.0)
        columns = _xppaut(path, t_end, "rk4", 10_000 // len(names)) if rough else None
        columns = _xppaut(path, t_end, "cvode", 1) if columns is None else columns
        ours, stopped = series(path, t_end, 101)
        if stopped or columns is None:
            result = ("stopped", stopped) if stopped else result
            continue
        theirs = dict(zip((own[name] for name in names), columns, strict=False))
        for variable in (variable for variable in model.variables if variable.wrap):
            gap = ours[own[variable.name]] - theirs[own[variable.name]]
            ours[own[variable.name]] -= variable.wrap * np.round(gap / variable.wrap)
        result = _compared(ours, theirs, 1e-8, flat=3e-3)  # its output has single precision
        if result[0] == "right":
            return "right", f"over {share:g} of its time" * (share < 1)
    return result


def _work(check: Check, path: Path, pipe: Any) -> None:
    """Each result replaces the one before, and renews the limit."""

    def allow() -> None:
        seconds = int(time.process_time() + _SECONDS)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, resource.RLIM_INFINITY))

    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    allow()
    try:
        with np.errstate(all="ignore"):
            for result in [found] if isinstance(found := check(path), tuple) else found:
                pipe.send(result)
                allow()
    except sweep.StudyError as error:
        pipe.send(("refused", f"{error.key}: {error.problem}".split(". ")[0][:200]))
    except Exception as error:
        pipe.send(("CRASH", repr(error)[:200]))


def _side_by_side(check: Check, paths: list[Path]) -> Iterator[tuple[Path, Result]]:
    context, waiting, running = multiprocessing.get_context("fork"), paths[::-1], {}
    while waiting or running:
        while waiting and len(running) < _WORKERS:
            path, (ours, theirs) = waiting.pop(), context.Pipe()
            process = context.Process(target=_work, args=(check, path, theirs))
            process.start()
            running[process.sentinel] = path, process, ours, theirs
        for ended in multiprocessing.connection.wait(list(running)):
            path, process, pipe, _ = running.pop(ended)
            process.join()
            result = "too slow" if process.exitcode == -signal.SIGXCPU else "CRASH", ""
            while pipe.poll():
                result = pipe.recv()
            yield path, result


def main(folder: str) -> None:
    files = sorted(Path(folder).resolve().rglob(os.environ.get("ONLY", "*")))
    cases = [path for path in files if re.fullmatch(r"\d+-sbml-l\dv\d\.xml", path.name)]
    others = sorted({path for path in files if path.suffix in (".xml", ".sbml")} - set(cases))
    parts: dict[str, tuple[Check, list[Path]]] = {
        f"test suite, {name}": (
            _test_case,
            [path for path in cases if path.parents[1].name == name],
        )
        for name in sorted({path.parents[1].name for path in cases})
    }
    parts["time courses, against roadrunner"] = _against_roadrunner, others
    newest = {path.parent: path for path in cases if path.parents[1].name == "in_scope"}
    parts["edited values, against roadrunner"] = _as_if_edited, [*newest.values(), *others]
    parts["verdicts at default settings"] = _verdict, others
    parts["against xppaut"] = _against_xppaut, [path for path in files if path.suffix == ".ode"]
    # What all models share is loaded once, before the processes fork.
    study = sweep.Study({"model": "allee_antipredator", "trajectories": {"t_end": 1}})
    evolution = evolution_of(study, study.tables.trajectories, dense=True)
    with np.errstate(all="ignore"):
        evolution.time_series(*cells_of(study, ()), 2)
    importlib.import_module("sweep.model.foreign.sbml")

    for title, (check, paths) in (
        (k, v) for k, v in parts.items() if v[1] and re.search(os.environ.get("PARTS", ""), k)
    ):
        print(f"\n### {title}\n")
        header("file", "outcome", "cause")
        began, counts = time.perf_counter(), Counter[str]()
        for path, (outcome, cause) in _side_by_side(check, paths):
            counts[outcome] += 1
            if cause or outcome in ("too slow", "CRASH"):
                row(path.name, outcome, cause)
        outcomes = ", ".join(f"{n} {what}" for what, n in counts.most_common())
        print(
            f"\nOf {len(paths)} files, in {time.perf_counter() - began:.0f} s: {outcomes}.",
            flush=True,
        )
