"""The errors that a user can meet, and the wording that they share.

Messages name Python's arguments, in backticks. The command line puts its flags in their place.
"""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class StudyError(ValueError):
    """The study or the arguments are wrong. The message names the place, the cause and the fix."""

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(problem, key, file)
        self.problem, self.key, self.file = problem, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.problem) if part)


class RunError(RuntimeError):
    """A valid study could not be run to its end. What was finished is kept."""


@contextmanager
def located(key: str = "", file: str = "") -> Iterator[None]:
    """Give a place to the errors raised inside that do not yet have one."""
    try:
        yield
    except StudyError as error:
        raise StudyError(error.problem, error.key or key, error.file or file) from None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them if none is near."""
    names = list(dict.fromkeys(known))
    lowered = {candidate.lower(): candidate for candidate in reversed(names)}
    for match in difflib.get_close_matches(name.lower()[:100], lowered, n=1):
        return f"Did you mean '{lowered[match]}'?"
    if not names:
        return "None is defined."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def listed(words: Iterable[str]) -> str:
    """'a', 'a and b', or 'a, b and c'."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last
