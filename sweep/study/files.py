"""Reading text and TOML as editors really save them."""

import logging
import math
import re
import tomllib
from pathlib import Path
from typing import Any

import charset_normalizer

from sweep import limits
from sweep.errors import StudyError, did_you_mean, located
from sweep.model.tokens import pointing

_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_GARBLED = 0.5  # by the library's measure
_PLACE = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)")
_KEY_AHEAD = re.compile(r"[\w∆'′/]*(?=\s*[=.\]])")
_KEY_BEHIND = re.compile(r"(?:^|(?<=[{,.]))\s*(\w*)$")
_ODD_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\u200b\ufeff"
_FENCE = re.compile(r"(```+|~~~+) ?\w*")
_MAX_REPAIRS = 300
# Text and comments are matched too, so that a list inside them is passed over.
_WHOLE_NUMBERS = re.compile(
    r'"""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*"|' r"'''[\s\S]*?'''|'[^'\n]*'|#.*|(\[[-+\d, \t]*\])"
)

# What is wrong with a line that TOML refuses, most telling first.
_ADVICE = {
    r"[“”„‘’]": 'These are curly quotes. Type straight ones: "...".',
    r"=\s*[-+]?\d+,\d+\s*(#|$)|=\s*[-+]?\d+,\d+\s*[,}]": "Write a decimal point, not a comma: 0.5.",
    r"=\s*\[[^\]\"]*(;|\d,0\d)": "Write decimal points, and commas between values: [0.05, 1.5].",
    r"=\s*(#|$)": "The value is missing. Give one after the =.",
    r"[=\[,]\s*[-+]?\.\d|\d\.\s*($|[,\]}])": "A point needs a digit on each side: 0.5.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "In double quotes, \\ is an escape. Write / in a path; LaTeX is not read.",
    r"^[^\"'#]*=\s*[^\s\"'\[{][^\"']*$": 'Text and formulas go in quotes: x = "a*x", b = "8/3".',
}


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a study or model file."""
    with located(file=str(path)):
        text = read_text(path, limits.FILE_BYTES)
        tables = parse_toml(text)
        refuse_decimal_commas(text)
        return tables


def read_text(path: Path, most: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except FileNotFoundError:
        beside = [
            other.name for other in path.parent.glob("*") if other.suffix in (path.suffix, ".toml")
        ]
        advice = did_you_mean(path.name, beside) if beside else "Check the path."
        raise StudyError(f"there is no such file. {advice}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise StudyError(f"it cannot be read ({cause}). Give the path of a file.") from None
    if len(data) > most:
        raise StudyError(f"it is over {most:,} bytes. Is it the right file?")
    text = _decoded(data, path)
    if not text.strip():
        raise StudyError("the file is empty. Was it saved? `sweep init` lists examples.")
    return text


def _decoded(data: bytes, path: Path) -> str:
    """Text with plain line ends."""
    # Formulas look garbled to the library: left to judge, it reads x'=2^3^2 as Chinese UTF-16.
    readings = charset_normalizer.from_bytes(
        data,
        cp_isolation=_WIDE if b"\0" in data else _NARROW,
        threshold=math.inf,
        preemptive_behaviour=False,
    )
    reading = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    if reading is None or (reading.encoding == "cp1252" and reading.chaos > _GARBLED):
        raise StudyError("it is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    text = re.sub(r"\r+\n?", "\n", str(reading)).rstrip("\x1a")
    if reading.encoding == "cp1252" and (first := re.search(r"(?m)^.*[^\x00-\x7f].*", text)):
        logging.getLogger("sweep").warning(
            "note: %s: line %d is not UTF-8, so the file is read as Windows-1252: %.100s\n"
            "If letters come out wrong, save it as UTF-8.",
            path,
            text.count("\n", 0, first.start()) + 1,
            first[0].strip(),
        )
    return text


def refuse_decimal_commas(text: str) -> None:
    """To TOML, [1,5, 2,7] is four numbers. Only its uneven spaces show that two are meant."""
    for match in _WHOLE_NUMBERS.finditer(text):
        if (tight := re.search(r"\d,\d", match[1] or "")) and re.search(r",\s+[-+\d]", match[1]):
            *above, before = text[: match.start() + tight.start() + 1].split("\n")
            problem = (
                "is this a decimal comma? Write a decimal point, as in [1.5, 2.7], "
                "or else a space after every comma."
            )
            raise _error_at(len(above) + 1, text.split("\n")[len(above)], len(before), problem)


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, where a key such as δ or x' needs no quotes and any space is a space."""
    lines = text.split("\n")
    repairs = 0
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except (RecursionError, MemoryError):
            raise StudyError("its brackets are nested too deeply. Is it the right file?") from None
        except ValueError as error:
            place = _PLACE.search(str(error))
            number = int(place[1]) if place and place[1] else len(text.rstrip().split("\n"))
            line = lines[number - 1]
            column = int(place[2]) - 1 if place and place[2] else len(line)
            lines[number - 1] = _repaired(line, column)
            repairs += 1
            if lines[number - 1] == line or repairs > _MAX_REPAIRS:
                raise _syntax_error(_PLACE.sub("", str(error)), number, line, column) from None


def _repaired(line: str, column: int) -> str:
    if _FENCE.fullmatch(line.strip()):  # it comes along with a copy from a Markdown page
        return ""
    if line[column : column + 1] in tuple(_ODD_SPACES):
        return line[:column] + " " + line[column + 1 :]
    before, after = _KEY_BEHIND.search(line[:column]), _KEY_AHEAD.match(line, column)
    if before and after and after[0]:
        return f'{line[: before.start(1)]}"{before[1]}{after[0]}"{line[after.end() :]}'
    return line


def _syntax_error(cause: str, number: int, line: str, column: int) -> StudyError:
    advice = next((text for form, text in _ADVICE.items() if re.search(form, line[:1000])), "")
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        advice = "It is given twice. Keep one."
    problem = f"not valid TOML: {cause[:200]}. {advice or 'Check its quotes and brackets.'}"
    return _error_at(number, line, column, problem)


def _error_at(number: int, line: str, column: int, problem: str) -> StudyError:
    return StudyError(pointing(line, column, column, problem).problem, f"line {number}")
