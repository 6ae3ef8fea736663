"""A study as the text of a study file."""

import json
from collections.abc import Mapping
from typing import Any

import tomli_w


def as_toml(study: Mapping[str, Any]) -> str:
    """Axes are written inline: tomli_w would put lists before ranges, and their order matters."""
    lines = []
    for name, axis in study.get("sweep", {}).items():
        options = (
            (f"{key} = {json.dumps(value)}" for key, value in axis.items())
            if isinstance(axis, Mapping)
            else None
        )
        written = f"{{ {', '.join(options)} }}" if options else json.dumps(axis)
        lines.append(
            f"{name if name.isascii() else json.dumps(name, ensure_ascii=False)} = {written}\n"
        )
    rest = tomli_w.dumps({key: value for key, value in study.items() if key != "sweep"})
    return rest + "".join(["\n[sweep]\n", *lines] if lines else [])
