"""Whether a study may resume in a store: only if its numbers would be the same."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from sweep.dynamics.settling.options import FIXED_T_END
from sweep.errors import StudyError
from sweep.study.schema import ANALYSES

_ADDED = (*ANALYSES, "outputs")  # what a store may gain
_ORDERED = (
    "equations",
    "sweep",
    "events",
    "outputs",
    "sensitivity.ranges",
)  # they shape the arrays, or take turns


def merged(stored: Mapping[str, Any], study: Mapping[str, Any], where: str) -> dict[str, Any]:
    """The study, with any further analyses that the store holds. Refuses one that differs."""
    kept = {name: stored[name] for name in _ADDED if name in stored}
    added = {name: study[name] for name in _ADDED if name in study}
    found = list(_differences(_numbers(added | dict(stored)), _numbers(kept | dict(study)), ""))
    if found:
        raise StudyError(
            "it holds the results of a different study:\n"
            + "".join(f"    {line}\n" for line in found[:8])
            + "Choose another folder with --out, or replace these results with --overwrite.",
            file=where,
        )
    order = [key for key in study if key not in _ADDED] + list(_ADDED)
    return {key: (kept | dict(study))[key] for key in order if key in study or key in kept}


def former_defaults(version: int, stored: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of a stored study that may have come from its format's defaults, by table."""
    tables = ("integrate", "hysteresis", "basins") if version == 1 else ()
    return {
        name: {"t_end": FIXED_T_END}
        for name in tables
        if stored.get(name, {}).get("t_end") == FIXED_T_END
    }


def fingerprint(study: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(_numbers(study)).encode()).hexdigest()[:16]


def _numbers(study: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a resolved study that the numbers depend on."""
    result = {key: value for key, value in study.items() if key not in ("title", "figures")}
    result["variables"] = {
        name: {key: value for key, value in options.items() if key != "label"}
        for name, options in study["variables"].items()
    }
    for table in ("parameters", "initial"):
        result[table] = {k: v for k, v in study[table].items() if k not in study["sweep"]}
    return result


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
        if key in _ORDERED and old.keys() == new.keys() and list(old) != list(new):
            yield f"{key}: the order was {', '.join(old)}, and is now {', '.join(new)}"
    elif old != new:
        was, now = ("not given" if value is None else f"{value!r:.80}" for value in (old, new))
        yield f"{key}: was {was}, is now {now}"
