"""Finished branches wait beside the store, so that an interrupted diagram goes on from them."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from kernels.codegen.cache import digest
from sweep.dynamics.continuation.arclength import Point
from sweep.dynamics.continuation.periodic import Orbit
from sweep.dynamics.continuation.seeds import Branch, Seed
from sweep.store.scratch import Scratch


def shelf(location: str) -> Scratch:
    return Scratch(location, "branches")


def grown(location: str, grow: Callable[[Seed], Branch], seed: Seed) -> Branch:
    """The branch of this seed, traced unless an earlier run has done so."""
    field = seed.field
    facts = vars(seed) | {"point": vars(seed.point)}
    facts["field"] = field.first.source, field.parameters, field.ranges, field.scale, field.free
    key = int(digest(json.dumps(facts, default=_plain)), 16)
    if (kept := shelf(location).read(key)) is not None:
        points, endings = json.loads(kept["branch"].tobytes(), object_hook=_restored)
        return Branch(seed, [Point(**point) for point in points], tuple(endings))
    branch = grow(seed)
    text = json.dumps([[vars(point) for point in branch.points], branch.endings], default=_plain)
    shelf(location).write(key, {"branch": np.frombuffer(text.encode(), np.uint8)})
    return branch


def _plain(value: Any) -> dict[str, Any]:
    if isinstance(value, Orbit):
        return {"orbit of": vars(value)}
    array = np.asarray(value)
    return {"dtype": array.dtype.str, "shape": array.shape, "bytes": array.tobytes().hex()}


def _restored(found: dict[str, Any]) -> Any:
    if "orbit of" in found:
        return Orbit(**found["orbit of"])
    if "bytes" not in found:
        return found
    return np.frombuffer(bytearray.fromhex(found["bytes"]), found["dtype"]).reshape(found["shape"])[
        ()
    ]
