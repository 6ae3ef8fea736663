"""Figures of stored results. Each draws on ``ax``, or on a new figure, and returns the axes.

On a grid with more axes than a figure can show, ``at={"alpha": 2.0}`` chooses the slice.
"""

import functools
import importlib.util
from typing import Any

from sweep.study.registry import ANALYSES


@functools.cache
def _public() -> dict[str, Any]:
    """The analyses hold them, and draw them with this package's tools. So they are found late."""
    modules = filter(None, (kind.part("figures") for kind in ANALYSES.values()))
    return {name: getattr(module, name) for module in modules for name in module.__all__}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted(_public())
    if (
        name.startswith("_")
        or importlib.util.find_spec(f"{__name__}.{name}")
        or name not in _public()
    ):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _public()[name]


def __dir__() -> list[str]:
    return sorted(_public())
