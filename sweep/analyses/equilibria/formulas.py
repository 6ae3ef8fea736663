"""The algebra of a model, derived in another process so that a time limit can end it."""

import dataclasses
import itertools
import json
import math
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from kernels.codegen import cache
from sweep.analyses.equilibria.algebra.question import Question
from sweep.model.compiled import Compiled
from sweep.model.expression import product, substituted, total
from sweep.model.pieces import Pieces, Switch
from sweep.study.grid import held_values
from sweep.study.reduced import ReducedSystem
from sweep.study.study import Study

_MOST_SWITCHES = 3  # more pieces than theirs help no reader
_STARTING = 30.0  # seconds allowed for importing sympy
_SHARING = 4  # times the limit, on a machine that is busy


def _question(study: Study, reduced: ReducedSystem, compiled: Compiled) -> Question:
    options, grid, signs = study.tables.equilibria, study.grid, {}
    assert options
    ranges = study.tables.continuation.ranges if study.tables.continuation else {}
    held = held_values(grid, ranges)
    for name in reduced.whole.parameters:
        values = grid.values_of(name) if name in grid.dimensions else [held[name]]
        values += ranges.get(name, ())
        signs[name] = 1 if min(values) >= 0 else -1 if max(values) <= 0 else 0
    whole, model = (dataclasses.replace(m, outputs={}) for m in (reduced.whole, reduced.model))
    question = Question(
        whole,
        model,
        compiled.structure.invariant.tolist(),
        signs,
        {name: round(math.log10(abs(held[name]) or 1)) for name in signs},
        options.infected or [],
        options.births(whole) if options.infected else {},
        options.algebra_seconds,
    )
    if not (pieces := Pieces.of(whole)):
        return question
    return dataclasses.replace(question, pieces=tuple(_parts(question, reduced, pieces)))


def _parts(question: Question, reduced: ReducedSystem, pieces: Pieces) -> Iterator[Question]:
    """One for each piece, and for each stretch of a jump between the other switches."""
    switches = pieces.switches
    each = [(">", "<", "==") if switch.jumps else (">", "<") for switch in switches]
    places = itertools.product(*each) if len(switches) <= _MOST_SWITCHES else ()
    for signs in sorted(places, key=lambda signs: signs.count("==")):
        if len(on := [k for k, sign in enumerate(signs) if sign == "=="]) > 1:
            return
        sides = {s.side: float(sign == ">") for s, sign in zip(switches, signs, strict=True)}
        whole = pieces.fixed(pieces.on(*on), sides)
        margins = [
            product([2 * sides[s.side] - 1, substituted(s.gap, sides)])
            for k, s in enumerate(switches)
            if k not in on
        ]
        yield dataclasses.replace(
            question,
            whole=whole,
            model=dataclasses.replace(reduced, whole=whole).model,
            invariant=question.invariant + [False] * len(on),
            margins=(*margins, *[total([1.0, product([-1.0, whole.names[-1]])])] * len(on)),
            where=tuple(map(Switch.compared, switches, signs)),
            weighted=bool(on),
        )


@contextmanager
def deriving(
    study: Study, reduced: ReducedSystem, compiled: Compiled
) -> Iterator[Callable[[], dict[str, Any]]]:
    """Start the algebra, unless it is known already. The function given waits for its result."""
    asked = _question(study, reduced, compiled)
    sources = sorted(Path(__file__).with_name("algebra").glob("*.py"))
    name = cache.digest(repr(asked), *(path.read_bytes() for path in sources))
    if not asked.seconds or compiled.knows(name):
        yield lambda: compiled.remembered(name, dict) if asked.seconds else {}
        return
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        pickle.dump(asked, question)
        question.seek(0)
        # -P and the path, so that a user's own sweep.py or random.py is not imported instead.
        command = [sys.executable, "-P", "-m", "sweep.analyses.equilibria.algebra"]
        path = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path[1:])])
        settings = {"PYTHONPATH": path, "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen(
            command,
            stdin=question,
            stdout=answer,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )

        def collect() -> dict[str, Any]:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SHARING * asked.seconds + _STARTING)
            answer.seek(0)
            # Each whole line is all that was known when it was written.
            known = dict(json.loads([b"{}", *answer.read().split(b"\n")[:-1]][-1]))
            if process.returncode != 0:  # killed or starved: the next run tries again
                return known | {"interrupted": True}
            return dict(compiled.remembered(name, lambda: known))

        try:
            yield collect
        finally:
            process.kill()
            process.wait()
