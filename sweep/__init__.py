"""Bifurcation and parameter sweeps for ODE models.

>>> results = sweep.run("studies/delta_hopf.toml")  # doctest: +SKIP
>>> sweep.plot.hopf_map(results)  # doctest: +SKIP
"""

import importlib
from typing import TYPE_CHECKING, Any

from sweep.errors import RunError, StudyError
from sweep.version import __version__ as __version__

if TYPE_CHECKING:
    from sweep import plot
    from sweep.explorer import explore
    from sweep.pipeline import run
    from sweep.replay import rerun
    from sweep.report.exports import export
    from sweep.store.reader import open  # noqa: A004
    from sweep.study.study import Study

__all__ = ["RunError", "Study", "StudyError", "explore", "export", "open", "plot", "rerun", "run"]

# Imported on first use, so that the command line answers at once.
_HOMES = {
    "explore": "sweep.explorer",
    "export": "sweep.report.exports",
    "rerun": "sweep.replay",
    "run": "sweep.pipeline",
    "open": "sweep.store.reader",
    "Study": "sweep.study.study",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("sweep.plot")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'sweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
