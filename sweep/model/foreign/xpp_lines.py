"""The lines of an .ode file: without comment lines, joined, and with its arrays written out."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sweep import limits
from sweep.errors import StudyError
from sweep.model.foreign.draft import unsupported

_RANGE = re.compile(r"\[\s*([-+]?\d{1,9})\s*\.\.\s*([-+]?\d{1,9})\s*\]", re.ASCII)
_INDEX = re.compile(r"(?:(?<!int)|(?=\[j))\[([^\[\]]*)\]")  # int[...] is an integral
_PLAIN_INDEX = re.compile(r"j\s*(?:[-+*]\s*\d+\s*)?|\s*[-+]?\d+\s*", re.ASCII)
_COMMENTS = ("#", '"', "%")


class Line(NamedTuple):
    place: str
    text: str
    starts_array: bool  # it comes from x[1..9](0)=, whose right side is a formula


def _joined(text: str, note: Callable[[str], None]) -> Iterator[tuple[str, str]]:
    parts, first = list[str](), 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        if not parts and line.strip().lower().startswith("#include"):
            raise unsupported("including another file is", f"line {number}")
        if number == 1 and re.fullmatch(r"\s*\d+\s*", line):
            raise unsupported("the old format, which begins with a count, is", "line 1")
        if parts and parts[0].lstrip().startswith(_COMMENTS) and line.strip()[:1] not in '#"%':
            note(f"Not used: line {number}. A \\ in the comment above joins it to that comment.")
        first = first if parts else number
        head, joins, _ = line.partition("\\")
        parts.append(head)
        if not joins or (number == 1 and line.lstrip().startswith(_COMMENTS)):
            whole, parts = "".join(parts).strip(), []
            if whole and whole[0] not in '#"':
                yield f"line {first}", whole


def _leading(text: str) -> int:
    found = re.match(r"\s*[-+]?\d{1,9}", text, re.ASCII)
    return int(found[0]) if found else 0


def _at(line: str, j: int | None, place: str, note: Callable[[str], None]) -> str:
    """Each index is replaced as text, so [j-3]^2 is -2^2 for j = 1."""

    def index(match: re.Match[str]) -> str:
        inner = match[1]
        if not inner.startswith("j"):
            value = _leading(inner)
        elif j is None:
            raise StudyError("[j] stands outside an array. Give a range, as in x[1..9].", place)
        else:
            by = _leading(re.sub(r"[-+*]", "", inner[1:]))
            value = j * by if "*" in inner else j - by if "-" in inner else j + by
        if not _PLAIN_INDEX.fullmatch(inner):
            taken = f"[{inner[:40]}] on {place} is taken as {value}"
            note(f"{taken}, as XPPAUT takes it. It knows only [j], [j+2], [j-2], [j*2] and [2].")
        return str(value)

    code, sign, comment = line.partition("#")
    return _INDEX.sub(index, code) + sign + comment


def lines(text: str, note: Callable[[str], None]) -> Iterator[Line]:
    joined, written = _joined(text, note), 0
    for place, line in joined:
        found = [None, *_RANGE.finditer(line.partition("#")[0])][-1]
        first, last = map(int, found.groups()) if found else (0, 0)
        block = [(place, f"{line[: found.start()]}[j]{line[found.end() :]}" if found else line)]
        starts = "](0)" in line and line[0] != "%"
        if line[0] == "%":
            block = []
            for inner in joined if found else ():
                if inner[1][0] == "%":
                    break
                block.append(inner)
        elif starts and (not found or first > last):
            note(f"Not used: the start on {place}. XPPAUT needs a rising range there.")
            continue
        written += (abs(last - first) + 1) * (1 + sum(len(inner) for _, inner in block))
        if written > limits.FILE_BYTES:
            problem = f"with its arrays written out, it is over {limits.FILE_BYTES:,} bytes."
            raise StudyError(f"{problem} Shorten them.", place)
        step = 1 if first <= last else -1
        for j in range(first, last + step, step):
            for own, form in block:
                yield Line(own, _at(form, j if found else None, own, note), starts)
