"""Whether a study is the one that a store holds, and which of its results it shares if not."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from sweep.store import names
from sweep.store.format import FORMAT_VERSION, study_in
from sweep.study.registry import ANALYSES
from sweep.study.study import Study, counters_in, reduced_system

_ADDED = (*ANALYSES, "outputs")  # what a store may gain
# They shape the arrays, or take turns.
_ORDERED = ("equations", "sweep", "events", "outputs", *(f"{name}.ranges" for name in ANALYSES))


def changes(attributes: Mapping[str, Any], study: Study) -> list[str]:
    """What keeps a study from going on in the store with these root attributes."""
    if attributes["format_version"] < FORMAT_VERSION:  # its values may come from mended faults
        return ["an earlier release of sweep computed them"]
    stored, own = study_in(attributes), study.to_dict()
    found = list(_differences(_numbers(merged(own, stored)), _numbers(merged(stored, own)), ""))
    renamed = names.renamed_in(attributes) != names.escaped(study.grid.dimensions)
    return found or ["an axis needs another name on disk"] * renamed


def merged(stored: Mapping[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
    """The study, with any further analyses and outputs that the store holds."""
    both = {**stored, **study}
    own = {key: value for key, value in study.items() if key not in _ADDED}
    return own | {name: both[name] for name in _ADDED if name in both}


def fingerprints(study: Study, resolved: Mapping[str, Any]) -> dict[str, str]:
    """For each analysis: a name for all that its numbers depend on."""
    numbers, reduced = _numbers(resolved), reduced_system(study)
    # A total that holds only at one value of a parameter is lost if any table ranges over that.
    totals = repr((reduced.totals.terms, reduced.totals.simplices, reduced.inferred))
    totals += " ".join(counters_in(study))
    if study.model.own_periods or study.model.late:  # so is what was found about t
        totals += repr((study.model.late, study.model.forcing_period))
    renamed = names.escaped(study.grid.dimensions)
    return {
        name: digest(name, numbers[name], analysis.inputs(numbers), totals, renamed)
        for name, analysis in study.tables.analyses().items()
    }


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps([FORMAT_VERSION, *parts]).encode()).hexdigest()[:16]


def _numbers(study: Mapping[str, Any]) -> dict[str, Any]:
    """A resolved study, without what only the figures use."""
    result = {key: value for key, value in study.items() if key not in ("title", "figures")}
    result["variables"] = {
        name: {key: value for key, value in options.items() if key != "label"}
        for name, options in study["variables"].items()
    }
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
