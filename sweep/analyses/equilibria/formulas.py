"""The algebra of a model, derived in another process so that a time limit can end it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sweep.model.compiled import Compiled

_STARTING = 30.0  # seconds allowed for importing sympy, on top of the limit itself


@contextmanager
def deriving(
    compiled: Compiled, shown: list[str], seconds: float
) -> Iterator[Callable[[], dict[str, Any]]]:
    """Start the algebra, unless it is known already. The function given waits for its result.

    Equilibria are given in ``shown``: variables, and the definitions that stand in for some.
    """
    name = f"algebra {seconds} {shown} {Path(__file__).with_name('algebra.py').stat().st_size}"
    if not seconds or compiled.knows(name):
        yield lambda: compiled.remembered(name, dict) if seconds else {}
        return
    model = compiled.model
    study = model.texts() | {"parameters": dict.fromkeys(model.parameters, 1), "equilibria": {}}
    request = {
        "study": study,
        "shown": shown,
        "seconds": seconds,
        "invariant": compiled.structure.invariant.tolist(),
    }
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        question.write(json.dumps(request).encode())
        question.seek(0)
        # -P and the path, so that a user's own sweep.py or random.py is not imported instead.
        command = [sys.executable, "-P", "-m", "sweep.analyses.equilibria.algebra"]
        path = os.pathsep.join([str(Path(__file__).parents[3]), *filter(None, sys.path[1:])])
        environment = os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": "0"}
        process = subprocess.Popen(
            command, stdin=question, stdout=answer, stderr=subprocess.DEVNULL, env=environment
        )

        def collect() -> dict[str, Any]:
            with suppress(subprocess.TimeoutExpired):
                process.wait(seconds + _STARTING)
            answer.seek(0)
            # Each whole line is all that was known when it was written.
            return dict(json.loads([b"{}", *answer.read().split(b"\n")[:-1]][-1]))

        try:
            yield lambda: compiled.remembered(name, collect)
        finally:
            process.kill()
            process.wait()
