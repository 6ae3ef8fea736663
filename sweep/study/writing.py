"""A study as the text of a study file."""

from collections.abc import Mapping
from typing import Any

import tomli_w


def as_toml(study: Mapping[str, Any]) -> str:
    """Each table under its own heading. In order, which matters for axes and events."""
    plain = {key: value for key, value in study.items() if not isinstance(value, Mapping)}
    tables = {key: value for key, value in study.items() if key not in plain}
    tables |= {f"events.{_key(k)}": event for k, event in tables.pop("events", {}).items()}
    parts = [tomli_w.dumps(plain)] if plain else []
    for name, table in tables.items():
        lines = (f"{_key(key)} = {_inline(value)}\n" for key, value in table.items())
        parts.append(f"[{name}]\n{''.join(lines)}")
    return "\n".join(parts)


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
