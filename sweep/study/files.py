"""Reading TOML as editors really save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep import limits
from sweep.errors import StudyError, did_you_mean, located
from sweep.model.tokens import pointing

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLACE = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)")
_KEY_AHEAD = re.compile(r"[\w∆'′/]*(?=\s*[=.\]])")
_KEY_BEHIND = re.compile(r"(?:^|(?<=[{,.]))\s*(\w*)$")
_ODD_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\u200b\ufeff"
_MAX_REPAIRS = 300

# What is wrong with a line that TOML refuses, most telling first.
_ADVICE = {
    r"[“”„‘’]": 'These are curly quotes. Type straight ones: "...".',
    r"=\s*[-+]?\d+,\d+\s*(#|$)|=\s*[-+]?\d+,\d+\s*[,}]": "Write a decimal point, not a comma: 0.5.",
    r"=\s*(#|$)": "The value is missing. Give one after the =.",
    r"[=\[,]\s*[-+]?\.\d|\d\.\s*($|[,\]}])": "A point needs a digit on each side: 0.5.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "In double quotes, \\ is an escape. Write / in a path; LaTeX is not read.",
    r"^[^\"'#]*=\s*[^\s\"'\[{][^\"']*$": 'Text and formulas go in quotes: x = "a*x", b = "8/3".',
}


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a study or model file."""
    with located(file=str(path)):
        try:
            with path.open("rb") as file:
                data = file.read(limits.FILE_BYTES + 1)
        except FileNotFoundError:
            beside = [other.name for other in path.parent.glob("*.toml")]
            advice = did_you_mean(path.name, beside) if beside else "Check the path."
            raise StudyError(f"there is no such file. {advice}") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise StudyError(
                f"it cannot be read ({cause}). Give the path of a TOML file."
            ) from None
        if len(data) > limits.FILE_BYTES:
            raise StudyError(f"it is over {limits.FILE_BYTES:,} bytes. Is it the right file?")
        return parse_toml(decode(data))


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    marked = [name for mark, name in _MARKS.items() if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            return re.sub(r"\r+\n?", "\n", data.decode(encoding)).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise StudyError("it is not text in a known encoding. Save it as UTF-8.")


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
    return StudyError(pointing(line, column, column, problem).problem, f"line {number}")
