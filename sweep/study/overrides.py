"""Changes to a study from the command line: --set NAME=VALUE."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sweep.errors import StudyError, did_you_mean, located
from sweep.model.names import canonical
from sweep.study.fields import validated
from sweep.study.files import parse_toml, refuse_decimal_commas
from sweep.study.resolve import model_file
from sweep.study.schema import StudyFile


def overridden(study: StudyFile, settings: Iterable[str], folder: Path) -> StudyFile:
    """The study with each setting applied in turn."""
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        with located(file=f"`settings` {setting}"):
            if not key or not text:
                raise StudyError("expected NAME=VALUE, such as delta=0.02 or integrate.t_end=1e5.")
            refuse_decimal_commas(text)
            try:
                value = parse_toml(f"value = {text}")["value"]
            except StudyError:
                value = text
        tables = study.model_dump(exclude_unset=True)
        base = model_file(study, folder)[0]
        with located(file=f"`settings` {setting}"):
            path = [canonical(part) for part in key.split(".")]
            if len(path) == 1:
                path = _home(path[0], value, tables, base.equations, base.parameters)
            _put(tables, path, value)
            study = validated(StudyFile, tables)
    return study


def _home(
    name: str, value: Any, tables: dict[str, Any], state: Iterable[str], defaults: Iterable[str]
) -> list[str]:
    """Where a bare name belongs. One value takes the place of an axis; several make one."""
    known = [*state, *defaults, *tables.get("parameters", ()), *tables.get("sweep", ())]
    if name not in known:
        if name in StudyFile.model_fields:
            return [name]
        raise StudyError(
            f"'{name}' is no parameter or variable. {did_you_mean(name, known)} "
            "An option needs its table, as in integrate.t_end."
        )
    if isinstance(value, list | dict):
        return ["sweep", name]
    tables.get("sweep", {}).pop(name, None)
    for option in tables.get("figures", {}).values():
        option.pop(name, None)
    return ["initial" if name in state else "parameters", name]


def _put(tables: dict[str, Any], path: list[str], value: Any) -> None:
    table = tables
    for depth, key in enumerate(path, start=1):
        # The study's own names stand at the second level, and only they keep their case.
        if depth != 2:
            key = next((other for other in table if other.lower() == key.lower()), key)  # noqa: PLW2901
        if depth == len(path):
            table[key] = value
        elif isinstance(table.setdefault(key, {}), Mapping):
            table[key] = dict(table[key])
            table = table[key]
        else:
            raise StudyError(f"'{key}' is not a table, so it has no '{path[depth]}'. Set it whole.")
