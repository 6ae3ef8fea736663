"""Model files of other programs, as the tables of a study."""

import functools
import importlib
import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep import limits
from sweep.errors import StudyError, located
from sweep.model.foreign.draft import Draft
from sweep.study.equations import check_counts
from sweep.study.files import read_text
from sweep.study.writing import as_toml

FORMATS = {".xml": "sbml", ".sbml": "sbml", ".ode": "xpp"}


@dataclass(frozen=True)
class Imported:
    tables: dict[str, Any]  # of a model file
    notes: list[str]
    names: dict[str, str]  # ours, by the file's own
    t_end: float | None  # of a time series, if the file gives one
    draft: Draft

    def edited(self, values: Mapping[str, float], varied: Collection[str]) -> dict[str, Any]:
        """The tables for a study that gives some names other values, and varies some."""
        return self.draft.edited(values, varied).tables()

    def tell(self, path: Path) -> None:
        for note in self.notes:
            logging.getLogger("sweep").warning("note: %s: %s", path, note)

    def as_study(self, source: str) -> str:
        """The text of a study file to edit."""
        # Any start or volume may be edited there, so what follows from one must say so.
        volumes = {given.volume for given in self.draft.converted.values()}
        tables = self.edited({}, volumes | self.draft.initial.keys())
        lines = [f"Imported from {source}.", *self.notes]
        head = "".join(f"# {' '.join(line.split())}\n" for line in lines)
        series = f"t_end = {self.t_end!r}\n" if self.t_end else ""
        example = next(iter(tables.get("parameters", {})), "k")
        axis = f"# [sweep]\n# {example} = {{ from = 0.1, to = 1, points = 10 }}\n"
        return f"{head}\n{as_toml(tables)}\n{axis}\n[integrate]\n\n[trajectories]\n{series}"


def is_foreign(path: Path) -> bool:
    return path.suffix.lower() in FORMATS


def imported(path: Path) -> Imported:
    with located(file=str(path)):
        if not is_foreign(path):
            raise StudyError("only .xml, .sbml and .ode files can be imported. Check its name.")
        kind = FORMATS[path.suffix.lower()]
        return _read(
            kind, read_text(path, limits.XML_BYTES if kind == "sbml" else limits.FILE_BYTES)
        )


@functools.lru_cache(2)  # each --set looks at the model again
def _read(kind: str, text: str) -> Imported:
    try:
        draft = importlib.import_module(f"sweep.model.foreign.{kind}").read(text)
    except RecursionError:
        raise StudyError("its formulas are nested too deeply. Write them more flatly.") from None
    check_counts(len(draft.equations), len(draft.parameters))
    return Imported(draft.edited({}, ()).tables(), draft.notes, draft.names, draft.t_end, draft)
