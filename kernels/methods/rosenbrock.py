"""The method for stiff cells: Rodas5P, which is L-stable and of order five. It is traced.

G. Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and numerical benchmarks within the
Julia Differential Equations package", BIT 63, 27 (2023). The coefficients are those of that
package, in the form that needs no product with the Jacobian.

A burst is one step of the method. It counts as `BURST` steps, for the nodes of its trace, so that
observers and budgets see no difference from RK4. The nodes come from the method's own interpolant:
in a stiff cell the field at a node would magnify that node's error.
"""

from collections.abc import Sequence
from typing import Any

from kernels.methods.conserving import Totals
from kernels.methods.groups import Group, Groups, Index, span, weighted
from kernels.simd.pack import larger, smaller
from kernels.table import BURST, FASTEST, STEP, TOLERANCE, Layout

STEPS = BURST
ORDER = 4  # of the error estimate
_SIZE_SHARE = 1e-3
_EPSILON = 1e-16
ROUNDING = 1e-13  # the coefficients magnify it

_GAMMA = 0.21193756319429014
_TIMES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664)
_DRIFTS = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069)
# fmt: off
_LAST = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
         0.030198172008377946)
_POINTS = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _LAST,
    (*_LAST, 1.0),
    (*_LAST, 1.0, 1.0),
)
_COUPLINGS = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
_INTERPOLANT = (
    (*_LAST, 1.0, 1.0, 1.0),
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on
_STAGES = len(_POINTS)
_BETWEEN = 0.1  # what an error between two steps counts for: it is not passed on

# Blocks of the method's own rows. The stages come first.
_TERMS = _STAGES  # of the interpolant
_DEFECT = _TERMS + len(_INTERPOLANT)
_DRIFT = _DEFECT + 1  # the field's derivative in time
_MATRIX = _DRIFT + 1


def _block(at: Layout, number: int) -> int:
    return at.scratch + 1 + number * at.n


def scratch(model: Any, at: Layout) -> int:
    return _block(at, _MATRIX) - at.scratch + len(model.factors.place) + Totals(model, 0).rows


def _combined(w: Group, at: Layout, i: Index, weights: Sequence[float], first: int = 0) -> Any:
    return weighted(w, weights, [_block(at, first + k) + i for k in range(len(weights))])


def _value(w: Group, at: Layout, i: Index, s: float) -> Any:
    """The interpolant, at the share s of the step."""
    bulge = s * (1 - s)
    return w[at.state + i] + _combined(w, at, i, (s, bulge, bulge * s, bulge * s * s), _TERMS)


def _slope(w: Group, at: Layout, i: Index, s: float) -> Any:
    weights = 1.0, 1 - 2 * s, s * (2 - 3 * s), s * s * (3 - 4 * s)
    return w[at.scratch] * _combined(w, at, i, weights, _TERMS)


def burst(model: Any, groups: Groups, at: Layout) -> None:
    """As `kernels.methods.rk4.burst`, but `trace` fills in the nodes."""
    inverse, drift, matrix = at.scratch, _block(at, _DRIFT), _block(at, _MATRIX)
    point, defect = at.end, _block(at, _DEFECT)
    totals = Totals(model, matrix + len(model.factors.place))

    def solution(w: Group, right: Index) -> None:
        model.factors.solve(w, matrix, right)
        totals.restore(w, right)

    solve = model.routine("solve", solution)
    model.start_clock(groups)
    model.move_clock(groups, 0.0)
    groups.call("slope", at.state, _block(at, 0))
    for w in groups:
        w[inverse] = (1 / STEPS) / w[STEP]
        model.linearise(w, _block(at, 0), matrix, drift, w[inverse] * (1 / _GAMMA))
        totals.weigh(w, matrix, point)
        model.factors.factorise(w, matrix, defect)
        totals.prepare(w, point, defect)

    times = [*_TIMES, 1.0, 1.0, 1.0]
    for stage in range(_STAGES):
        k = _block(at, stage)
        if stage:
            model.move_clock(groups, STEPS * (times[stage] - times[stage - 1]))
            for w in groups:
                for i in span(0, at.n):
                    w[point + i] = w[at.state + i] + _combined(w, at, i, _POINTS[stage])
            groups.call("slope", point, k)
        for w in groups:
            for i in span(0, at.n):
                if stage:
                    w[k + i] = w[k + i] + w[inverse] * _combined(w, at, i, _COUPLINGS[stage])
                if model.timed and stage < len(_DRIFTS):
                    w[k + i] = w[k + i] + STEPS * _DRIFTS[stage] * w[STEP] * w[drift + i]
        groups.call(solve, k)

    # The method is so accurate at a step's end that a fast variable could swing unseen between two.
    # So the interpolant's defect is taken half way, and the matrix turns it into a distance.
    for w in groups:
        for i in span(0, at.n):
            for term, weights in enumerate(_INTERPOLANT):
                w[_block(at, _TERMS + term) + i] = _combined(w, at, i, weights)
            w[point + i] = _value(w, at, i, 0.5)
    model.move_clock(groups, -0.5 * STEPS)
    groups.call("slope", point, defect)
    for w in groups:
        for i in span(0, at.n):
            w[defect + i] = w[defect + i] - _slope(w, at, i, 0.5)
            w[at.end + i] = _value(w, at, i, 1.0)
    groups.call(solve, defect)


def size_share(w: Group) -> Any:
    """The share of its size that counts as a variable's movement, however little it moves.

    It grows where the rounding of fast fluxes adds up to more in a step: no shorter one would help.
    """
    noise = STEPS * _EPSILON * w[STEP] * w[FASTEST] / w[TOLERANCE]
    return smaller(larger(noise, _SIZE_SHARE), 1.0)


def trace(w: Group, at: Layout) -> None:
    """Fill in the nodes of the burst, for those who look at them."""
    for i in span(0, at.n):
        for step in range(STEPS + 1):
            node = at.state + 2 * at.n * step + i
            if 0 < step < STEPS:
                w[node] = _value(w, at, i, step / STEPS)
            w[node + at.n] = _slope(w, at, i, step / STEPS)


def summarise(w: Group, at: Layout, i: Index) -> tuple[Any, ...]:
    """As `kernels.methods.rk4.summarise`."""
    low = high = first = w[at.state + i]
    for value in (*(_value(w, at, i, s) for s in (0.25, 0.5, 0.75)), w[at.end + i]):
        low, high = smaller(low, value), larger(high, value)
    mean = first + _combined(w, at, i, (1 / 2, 1 / 6, 1 / 12, 1 / 20), _TERMS)
    return low, high, STEPS * w[STEP] * mean


def error(w: Group, at: Layout, i: Index) -> tuple[Any, Any]:
    """As `kernels.methods.rk4.error`. The last stage is the embedded estimate."""
    found = abs(w[_block(at, _STAGES - 1) + i]) + _BETWEEN * abs(w[_block(at, _DEFECT) + i])
    return w[at.burst_high + i] - w[at.burst_low + i], found
