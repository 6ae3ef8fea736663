"""Finished branches wait beside the store, so that an interrupted diagram goes on from them."""

import dataclasses
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from kernels.codegen.cache import digest
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.seeds import Branch, Seed
from sweep.store.scratch import Scratch
from sweep.systems.ode.continuation.orbit import Orbit


def shelf(location: str) -> Scratch:
    return Scratch(location, "branches")


def grown(location: str, grow: Callable[[Seed], Branch], seed: Seed) -> Branch:
    """The branch of this seed, traced unless an earlier run has done so."""
    field = seed.field
    facts = {part.name: getattr(seed, part.name) for part in dataclasses.fields(seed)}
    facts["point"] = vars(seed.point)
    facts["field"] = field.parameters, field.ranges, field.scale, field.free
    facts["model"] = field.derivatives[0].source
    key = int(digest(*(part.tobytes() for part in _packed(facts).values())), 16)
    if (kept := shelf(location).read(key)) is not None:
        points, endings = _unpacked(kept["text"], kept["numbers"])
        return Branch(seed, [Point(**point) for point in points], tuple(endings))
    branch = grow(seed)
    shelf(location).write(key, _packed([list(map(vars, branch.points)), branch.endings]))
    return branch


def _packed(value: Any) -> dict[str, Any]:
    """As JSON, with the arrays' contents beside it."""
    numbers = bytearray()

    def plain(value: Any) -> dict[str, Any]:
        if isinstance(value, Orbit):
            return {"orbit of": vars(value)}
        array, start = np.asarray(value), len(numbers)
        numbers.extend(array.tobytes())
        return {"array at": start, "dtype": array.dtype.str, "shape": array.shape}

    text = json.dumps(value, default=plain).encode()
    return {"text": np.frombuffer(text, np.uint8), "numbers": np.frombuffer(numbers, np.uint8)}


def _unpacked(text: Any, numbers: Any) -> Any:
    def restored(found: dict[str, Any]) -> Any:
        if "array at" in found:
            return np.ndarray(found["shape"], found["dtype"], numbers, found["array at"]).copy()[()]
        return Orbit(**found["orbit of"]) if "orbit of" in found else found

    return json.loads(text.tobytes(), object_hook=restored)
