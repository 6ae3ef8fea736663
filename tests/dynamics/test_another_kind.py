"""The interface of a system, held to the closed forms of a second kind: the logistic map.

x -> r x (1 - x) has the fixed points 0 and 1 - 1/r, with the multipliers r and 2 - r. They cross
at r = 1. At r = 3 the second flips, and leaves the cycle (r + 1 ± sqrt((r - 3)(r + 1))) / 2r.
"""

import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from kernels.codegen import generate
from sweep.dynamics.attractors.catalogue import Catalogue
from sweep.dynamics.continuation.diagram import Diagram
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.continuation.starts import Starts
from sweep.dynamics.options import Options
from sweep.dynamics.roots.box import Box
from sweep.dynamics.roots.equilibrium_set import equilibria
from sweep.dynamics.roots.search import Finder
from sweep.dynamics.settle import settle
from sweep.dynamics.stability import spectrum
from sweep.dynamics.system import Evolution, SteadyProblem, System
from sweep.dynamics.verdict import Batch, Verdict
from sweep.flags import AttractorKind, Regime, Stability, Unlabelled
from sweep.model.compiled import Compiled
from sweep.model.expression import product, total
from sweep.numerics import linear
from sweep.numerics.rows import Rows
from tests.support import ROOT


class FixedPoints(SteadyProblem):
    singular_eigenvalue = 1.0

    def eigenvalues(self, jacobian, x, p):
        values = 1 + linear.eigenvalues(jacobian)
        return np.take_along_axis(values, np.argsort(-np.abs(values)), -1)

    def growth(self, eigenvalues):
        return np.abs(eigenvalues) - 1

    def bifurcation(self, eigenvalue):
        return "torus" if eigenvalue.imag else "period_doubling" if eigenvalue.real < 0 else ""


@dataclass
class Iterates(Rows, Batch):
    index: np.ndarray
    forcing: np.ndarray
    tried: np.ndarray
    running_max: np.ndarray
    relative: np.ndarray
    last: np.ndarray
    state: np.ndarray
    p: np.ndarray
    steady: SteadyProblem
    t, x = property(lambda self: self.tried), property(lambda self: self.state)

    def after(self, count):
        orbit = [self.x]
        for _ in range(count):
            orbit.append(orbit[-1] + self.steady.residual(0.0, orbit[-1], self.p))
        return np.array(orbit)


def closed_orbits(batch):
    x, once, twice = orbit = batch.after(2)
    resting, closed = (np.abs(y - x).max(axis=1) < 1e-13 for y in (once, twice))
    stable = spectrum(batch.steady, x, batch.p, 1 + x).stability == Stability.STABLE
    yield Verdict.at_rest(batch, resting, x, batch.steady.nonnegative, attracting=stable)
    extent = {"minimum": orbit.min(axis=0), "maximum": orbit.max(axis=0), "mean": (x + once) / 2}
    yield Verdict.on(batch, closed & ~resting, Regime.PERIODIC, period=2.0, **extent)


class Iteration(Evolution):
    detectors = ((lambda batch: batch.tried > 0, closed_orbits),)

    def start(self, x, p):
        zeros = np.zeros(len(x))
        return Iterates(
            np.arange(len(x)), zeros, zeros, abs(x), x > 0, zeros > 0, x, p, self.steady
        )

    def advance(self, batch, steps=None, strobe=False):
        orbit = batch.after(100)
        batch.state, batch.tried = orbit[-1], batch.tried + 100
        batch.running_max = np.fmax(batch.running_max, np.abs(orbit).max(axis=0))
        batch.last = batch.tried >= self.options.max_steps
        return [Verdict.on(batch, ~np.isfinite(batch.x).all(axis=1), Regime.DIVERGED)]

    def unfinished(self, batch):
        return [Verdict.on(batch, batch.last, Regime.UNDECIDED)]

    def sample(self, cell, period):
        return cell.after(int(period))[:, 0], np.zeros(int(period) + 1)

    def record(self, batch):
        return {"step": np.ones(len(batch)), "error": np.zeros(len(batch))}


class Map(System):
    def __init__(self, model):
        pairs = zip(model.equations, model.names, strict=True)
        changes = tuple(total([image, product([-1.0, x])]) for image, x in pairs)
        self.model, self.compiled = model, Compiled(replace(model, equations=changes))

    @property
    def steady(self):
        own = self.compiled
        return FixedPoints(Map, self.model, own.structure, own.field, own.jacobian, None)

    def evolution(self, options):
        return Iteration(self.steady, options)

    def derivatives(self, ranged):
        makers = generate.first_derivatives, generate.second_derivatives
        return tuple(self.compiled.function(make, ranged) for make in makers)


def map_of(image, low, high, **parameters):
    model = sweep.Study(
        {"equations": {"x": image}, "parameters": parameters, "equilibria": {}}
    ).model
    return Map(model), Box(
        model,
        np.array([low]),
        np.array([high]),
        *np.zeros((2, 1), bool),
        np.array([high - low]) / 10,
    )


def diagram_of(system, box, *ranges):
    ranged, ranges = tuple(range(len(ranges))), np.array(ranges)
    line = ranges.mean(axis=1), ranged, ranges
    field = Field(system.steady, system.derivatives(ranged), *line, box.width, box)
    diagram = Diagram(max_steps=1000, each=lambda task, items: list(map(task, items)))
    diagram.explore(Starts.of(field, diagram.each).seeds)
    return diagram


@pytest.fixture(autouse=True)
def as_in_a_task():
    with np.errstate(all="ignore"):
        yield


@pytest.fixture(scope="module")
def logistic():
    return map_of("r*x*(1 - x)", 0.0, 1.0, r=2)


def two_cycle(r):
    return (r + 1 + np.array([-1, 1]) * np.sqrt((r - 3) * (r + 1))) / (2 * r)


def test_fixed_points_are_stable_by_their_multipliers(logistic):
    (system, box), r = logistic, np.array([0.5, 1.0, 2.0, 3.0, 3.5])
    found, coverage = equilibria(Finder(system.steady, box), r[:, None], (5,), 1)
    assert not coverage.incomplete.any()
    zero, inner = found[found.state[:, 0] == 0], found[found.state[:, 0] != 0]
    assert_allclose(zero.spectrum.eigenvalues[:, 0], r)
    assert_allclose(inner.state[:, 0], 1 - 1 / r[2:])
    assert_allclose(inner.spectrum.eigenvalues[:, 0], 2 - r[2:], atol=1e-12)
    words = [Stability.STABLE, Stability.NON_HYPERBOLIC, Stability.UNSTABLE]
    assert zero.spectrum.stability[:3].tolist() == inner.spectrum.stability.tolist() == words
    # Only the multiplier 1 makes a root multiple: neither 0 nor -1 does.
    assert r[found.cell[found.spectrum.singular]].tolist() == [1.0]


def test_cells_settle(logistic):
    evolution, r = logistic[0].evolution(Options(max_steps=1000)), np.array([3.9, 3.2, 4.5, 2.5])
    results = settle(evolution, np.full((4, 1), 0.3), r[:, None])
    expected = [Regime.UNDECIDED, Regime.PERIODIC, Regime.DIVERGED, Regime.EQUILIBRIUM]
    assert results["regime"].tolist() == expected
    assert_allclose([results["minimum"][1, 0], results["maximum"][1, 0]], two_cycle(3.2))
    assert_allclose([results["period"][1], results["final"][3, 0]], [2, 0.6])


def test_each_start_gets_its_attractor(logistic):
    """The basin is the open unit interval. Its ends lead to the unstable origin."""
    evolution, x = logistic[0].evolution(Options()), np.arange(-3, 68) / 64
    catalogue = Catalogue(evolution, np.array([[2.5], [3.3]]), np.ones(1), np.ones(1, bool))
    labels = catalogue.label(np.tile(x, 2)[:, None], np.repeat([0, 1], len(x))).reshape(2, -1)
    assert (labels[:, (x < 0) | (x > 1)] == Unlabelled.ESCAPED).all()
    assert (labels[:, (x == 0) | (x == 1)] == Unlabelled.NEUTRAL).all()
    [rest], [cycle] = (np.unique(row[(x > 0) & (x < 1)]) for row in labels)
    rest, cycle = catalogue.attractors[rest], catalogue.attractors[cycle]
    assert (rest.kind, cycle.kind) == (AttractorKind.EQUILIBRIUM, AttractorKind.PERIODIC)
    assert_allclose(rest.points, 0.6)
    assert_allclose(np.sort(cycle.points[:2, 0]), two_cycle(3.3))


def test_continuation_finds_the_branch_point_and_the_flip(logistic):
    diagram = diagram_of(*logistic, [0.5, 3.4])
    found = {p.kind: [*p.parameters, *p.state] for _, p in diagram.special_points()}
    assert found.keys() == {"branch", "period_doubling"}
    assert_allclose([found["branch"], found["period_doubling"]], [[1, 0], [3, 2 / 3]], atol=1e-9)
    for point in (p for branch in diagram.shown() for p in branch.points if not p.kind):
        [r], [x] = point.parameters, point.state
        assert point.unstable == (abs(r * (1 - 2 * x)) > 1)


def test_a_curve_of_folds_has_its_cusp():
    """Fixed points of x -> x + a + b x - x^3 fold where 27 a^2 = 4 b^3."""
    system, box = map_of("x + a + b*x - x^3", -2.0, 2.0, a=0, b=0)
    diagram = diagram_of(system, box, [-0.1, 0.11], [-0.1, 0.3])
    [curve] = diagram.of_kind("fold")
    a, b = curve.places[1].T
    assert_allclose(27 * a**2, 4 * b**3, atol=1e-10)
    [cusp] = [point for point in curve.points if point.kind]
    assert cusp.kind == "cusp"
    assert_allclose(cusp.parameters, 0, atol=1e-9)


def test_the_mathematics_loads_no_kind_and_no_compiler_of_models():
    program = (
        "import pkgutil, sys, sweep.dynamics as d; "
        "found = pkgutil.walk_packages(d.__path__, 'sweep.dynamics.'); "
        "[__import__(module.name) for module in found]; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert "sweep.dynamics.continuation.diagram" in loaded
    assert not {"sweep.systems", "sweep.model.compiled"} & set(loaded)
