"""Counters: variables that only add up what the others do, such as cumulative cases.

Nothing reads one, other than outputs and further counters. So the rest is a model of its own.
"""

import dataclasses
from collections.abc import Collection, Mapping

import numpy as np

from sweep.model import expression, fading, identities
from sweep.model.expression import Expression
from sweep.model.model import Model

_PROBES = 64


def find(model: Model, fixed: Mapping[str, float], read: Collection[str] = ()) -> list[str]:
    """Those at the ``fixed`` parameters, whatever the others are. The names in ``read`` are none.

    Nor is an angle, a stock that is used up, or what a conserved total ties to the rest, as R in
    a closed SIR model. If nothing else would be left, there are none.
    """
    values = identities.anywhere([name for name in model.parameters if name not in fixed], -1)
    values |= {name: identities.residue(fixed[name]) for name in model.parameters if name in fixed}
    conditions = model.inputs(tree for event in model.events for tree in event.given)
    others = {*read, *conditions, *(variable.name for variable in model.variables if variable.wrap)}
    while found := _unread(model, values, others):
        order = sorted(range(len(model.names)), key=lambda i: model.names[i] in found)
        columns = order[-len(found) :]
        tied = {
            model.names[own]
            for own, row in identities.conserved(model, values, order).items()
            if [i for i in columns if row[i]] == [own]
        }
        if not (tied := tied | {name for name in found if _is_stock(model, name, fixed)}):
            break
        others |= tied
    return found if len(found) < len(model.names) else []


def inputs(model: Model, name: str) -> set[str]:
    """The names in a variable's equation and in the events that set it, with t if those use it."""
    own = dataclasses.replace(
        model,
        equations=(model.equations[model.names.index(name)],),
        events=tuple(
            dataclasses.replace(event, values={name: event.values[name]})
            for event in model.events
            if name in event.values
        ),
    )
    return own.used


def _unread(model: Model, values: Mapping[str, int], others: Collection[str]) -> list[str]:
    """From the ends of the chains. An event that adds to a variable does not read it."""
    point = {**values, **identities.anywhere(["t", *model.names], -2)}
    changes = {name: _changes(model, name) for name in model.names}
    uses = {name: model.inputs(trees) for name, trees in changes.items()}

    def reads(reader: str, name: str) -> bool:
        moved = point | identities.anywhere([name], -3)
        before, after = (identities.values_of(model, changes[reader], x) for x in (point, moved))
        return before != after

    left = {name: [x for x in model.names if name in uses[x]] for name in model.names}
    left = {name: sorted(readers, key=name.__ne__) for name, readers in left.items()}
    found: set[str] = set()
    while True:
        for name, readers in left.items():  # one reader is enough, so the rest are not yet tested
            while readers and (readers[0] in found or not reads(readers[0], name)):
                del readers[0]
        if not (new := {x for x in left if not left[x] and x not in others} - found):
            return [name for name in model.names if name in found]
        found |= new


def _changes(model: Model, name: str) -> list[Expression]:
    """Its rate, and what the events add to it. One at given times may as well reset it."""
    jumps = [
        expression.substituted(event.values[name], {name: 1.0})
        if event.trigger == "at"
        else expression.total([event.values[name], expression.product([-1.0, name])])
        for event in model.events
        if name in event.values
    ]
    return [model.equations[model.names.index(name)], *jumps]


def _is_stock(model: Model, name: str, fixed: Mapping[str, float]) -> bool:
    """Whether it is nonnegative and only falls: its end is that of the whole model."""
    if not model.variables[model.names.index(name)].nonnegative:
        return False
    random, free = np.random.default_rng(0), ("t", *model.names, *model.parameters)
    probes = {x: 10 ** random.uniform(-3, 3, _PROBES) for x in free}
    probes |= {x: np.full(_PROBES, fixed[x]) for x in model.parameters if x in fixed}
    changes = np.broadcast_arrays(*(model.evaluate(tree, probes) for tree in _changes(model, name)))
    return bool(np.less(changes, 0).any() and not np.greater(changes, 0).any())


def without(model: Model, counters: Collection[str]) -> Model:
    """The rest of the model, with the outputs that use no counter."""
    if not counters:
        return model
    ones = dict.fromkeys(counters, 1.0)  # where one is written, but has no effect
    kept = [i for i, name in enumerate(model.names) if name not in counters]
    events = [
        dataclasses.replace(event, values=values)
        for event in model.events
        if (
            values := {
                name: expression.substituted(tree, ones)
                for name, tree in event.values.items()
                if name not in counters
            }
        )
    ]
    counting = expression.depending(counters, model.definitions)
    rest = dataclasses.replace(
        model,
        variables=tuple(model.variables[i] for i in kept),
        equations=tuple(expression.substituted(model.equations[i], ones) for i in kept),
        definitions={k: expression.substituted(v, ones) for k, v in model.definitions.items()},
        bounded=tuple(variable for variable in model.bounded if variable.name not in counting),
        events=tuple(events),
        outputs={k: v for k, v in model.outputs.items() if not expression.names(v) & counting},
        late=None,
    )
    if late := model.late:
        equations = tuple(expression.substituted(late.equations[i], ones) for i in kept)
        rest = fading.ending_in(rest, equations, late.fading)
    return rest if "t" in rest.used else dataclasses.replace(rest, forcing_period=None)
