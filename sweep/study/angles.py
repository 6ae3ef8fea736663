"""The turn of each angle, checked against the model at random cells."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep.errors import StudyError
from sweep.model.expression import COMPARISONS, Call, Expression, arguments_of, evaluate, text, walk
from sweep.model.model import Model, Variable
from sweep.study.timing import PERIOD_MISMATCH

_WHOLE_TURNS = np.array([[1.0], [1.0], [37.0], [37.0]])
_WITHIN_A_TURN = 12


def check(model: Model, probes: Mapping[str, Any]) -> None:
    """States a turn apart count as one, so nothing may tell them apart."""
    random, count = np.random.default_rng(2), len(probes[model.names[0]])
    values, turned = {**probes, "t": 10 ** random.uniform(-2, 4, count)}, {}
    for variable in model.variables:
        if variable.turn:
            values[variable.name] = random.uniform(*variable.turn, count)
            whole = _WHOLE_TURNS * random.integers(-1, 2, (len(_WHOLE_TURNS), count))
            turns = np.vstack([whole, np.zeros(count), random.random((_WITHIN_A_TURN, count))])
            turned[variable] = values[variable.name] + turns * variable.wrap
        elif not variable.bounds:
            signs = 1 if variable.nonnegative else random.choice([-1, 1], count)
            values[variable.name] = signs * 10 ** random.uniform(-2, 3, count)
    if not turned:
        return

    def turning(*angles: Variable) -> dict[str, Any]:
        return model.with_definitions(values | {angle.name: turned[angle] for angle in angles})

    together = turning(*turned)  # one at a time would be slow for a network of oscillators
    failing = (part for part in _parts(model) if not _repeats(part[1], together, part[2]))
    for (place, tree, modulus), angle in ((part, angle) for part in failing for angle in turned):
        if not _repeats(tree, known := turning(angle), modulus):
            terms = arguments_of("sum", tree)
            term = next((term for term in terms if not _repeats(term, known, modulus)), tree)
            raise StudyError(
                f"in {place}, the term '{text(term)[:200]}' changes when {angle.name} goes once "
                f'round. Give the exact period, such as "2*pi" for sin({angle.name}); or write '
                f"mod({angle.name}, {angle.wrap:.16g}) for the folded angle; or remove wrap.",
                f"variables.{angle.name}.wrap",
            )


def _parts(model: Model) -> Iterator[tuple[str, Expression, float | None]]:
    """What must repeat. A new value of an angle need do so only up to its own whole turns."""
    wraps = {variable.name: variable.wrap for variable in model.variables}
    parts = [(f"the equation for {x}", f) for x, f in zip(wraps, model.equations, strict=True)]
    parts += [(f"the output {name}", tree) for name, tree in model.outputs.items()]
    parts += [(f"the event {event.name}", tree) for event in model.events for tree in event.given]
    yield from ((place, tree, None) for place, tree in parts)
    for event in model.events:
        yield from ((f"the event {event.name}", v, wraps[x]) for x, v in event.values.items())
    # A narrow window such as abs(x - 1) < 0.001 lies between the probes, but its sides do not.
    parts += [(f"the definition {name}", tree) for name, tree in model.definitions.items()]
    for place, tree in parts:
        for part in walk(tree):
            if isinstance(part, Call) and part.function in COMPARISONS:
                left, right = part.arguments
                yield place, Call("sum", (left, Call("negative", (right,)))), None


def _repeats(tree: Expression, known: Mapping[str, Any], modulus: float | None) -> bool:
    found = np.nan_to_num(evaluate(tree, known), posinf=0, neginf=0)
    if found.ndim < 2:  # it does not use an angle
        return True
    later, within = np.split(found, [len(_WHOLE_TURNS)])
    with np.errstate(all="ignore"):
        gaps = later - within[0]
        gaps -= np.round(gaps / modulus) * modulus if modulus else 0
        allowed = PERIOD_MISMATCH * np.ptp(within, axis=0) + 1e-12 * np.abs(within[0])
        return not (np.abs(gaps / _WHOLE_TURNS) > allowed).any()
