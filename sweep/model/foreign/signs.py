"""Which variables of an imported model cannot go below zero, by trying its equations."""

from collections.abc import Mapping

import numpy as np

from sweep.model.expression import Expression, evaluate, names
from sweep.model.model import Model

_PROBES = 256


def nonnegative(model: Model, values: Mapping[str, float]) -> set[str]:
    """The largest set whose members start at zero or above, and which nothing takes below it.

    ``values`` are the parameters and the starts. Variables outside the set may have either sign.
    """
    random = np.random.default_rng(0)
    sizes = [abs(values[name]) for name in model.names if values[name]] or [1.0]
    spread = {}
    for name in model.names:
        typical = abs(values[name]) or random.choice(sizes, _PROBES)
        present = random.random(_PROBES) < np.linspace(0.5, 1.5, _PROBES)
        spread[name] = typical * 10 ** random.uniform(-3, 1, _PROBES) * present
    time = 10 ** random.uniform(-3, 6, _PROBES)
    signs = {name: random.choice([-1.0, 1.0], _PROBES) for name in model.names}
    sources: dict[str, list[Expression]] = {x: [] for x in model.names}
    for event in model.events:
        for name, value in event.values.items():
            sources[name].append(value)

    def holds(name: str, rate: Expression, point: dict[str, object]) -> bool:
        trees = [(rate, point | {name: 0.0}), *((value, dict(point)) for value in sources[name])]
        return not any(np.any(_value(model, tree, at) < 0) for tree, at in trees)

    kept, doubted = {name for name in model.names if values[name] >= 0}, set(model.names)
    inputs = {
        x: model.inputs([f, *sources[x]]) | {x}
        for x, f in zip(model.names, model.equations, strict=True)
    }
    while doubted:
        point = {x: spread[x] * (1.0 if x in kept else signs[x]) for x in model.names}
        rates = zip(model.names, model.equations, strict=True)
        doubted = {
            x
            for x, rate in rates
            if x in kept
            and inputs[x] & doubted
            and not holds(x, rate, {**values, **point, "t": time})
        }
        kept -= doubted
    return kept


def _value(model: Model, tree: Expression, known: dict[str, object]) -> np.ndarray:
    """Evaluates only the definitions that it needs."""
    for name in names(tree) - known.keys():
        known[name] = _value(model, model.definitions[name], known)
    return np.asarray(evaluate(tree, known))
