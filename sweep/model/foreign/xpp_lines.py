"""The statements of an .ode file: without comments, joined, and with its arrays written out."""

import re
from collections.abc import Iterator

from sweep import limits
from sweep.errors import StudyError
from sweep.model.foreign.draft import unsupported

_RANGE = re.compile(r"\[\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*\]", re.ASCII)
_CONSTANT = re.compile(r"(?<=\w)\[(\d{1,9})\]", re.ASCII)
_INDEX = re.compile(r"\[\s*(?:j\s*(?:([-+*])\s*(\d{1,9}))?|(\d{1,9}))\s*\]", re.ASCII | re.I)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    parts, first = list[str](), 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        if not parts and line.strip().lower().startswith("#include"):
            raise unsupported("including another file is", f"line {number}")
        if not parts and line.lstrip().startswith(("#", '"')):
            continue
        first = first if parts else number
        head, joins, _ = line.partition("#")[0].partition("\\")
        parts.append(head)
        if not joins:
            whole, parts = "".join(parts).strip(), []
            if re.fullmatch(r"d[a-z]*", whole, re.I):
                return
            if whole:
                yield first, whole


def _at(line: str, j: int) -> str:
    def index(match: re.Match[str]) -> str:
        sign, by = match[1], int(match[2] or 0)
        value = (
            int(match[3])
            if match[3]
            else j * by
            if sign == "*"
            else j - by
            if sign == "-"
            else j + by
        )
        return str(value) if value >= 0 else f"({value})"

    return _INDEX.sub(index, _RANGE.sub("[j]", line))


def statements(text: str) -> Iterator[tuple[str, str]]:
    """Each with its place."""
    lines, written = _lines(text), 0
    for number, line in lines:
        block, found = [(number, line)], _RANGE.search(line)
        if line.startswith("%") and found:
            block = []
            for inner in lines:
                if inner[1].startswith("%"):
                    break
                block.append(inner)
        first, last = sorted(map(int, found.groups())) if found else (0, 0)
        written += (last - first + 1) * (1 + sum(len(inner) for _, inner in block))
        if written > limits.FILE_BYTES:
            problem = f"with its arrays written out, it is over {limits.FILE_BYTES:,} bytes."
            raise StudyError(f"{problem} Shorten them.", f"line {number}")
        for j in range(first, last + 1):
            for own, form in block:
                yield f"line {own}", _at(form, j) if found else _CONSTANT.sub(r"\1", form)
