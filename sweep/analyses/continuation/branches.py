"""Stored branches, as figures and findings read them."""

from typing import Any

from sweep.results.view import View


def ranges(view: View) -> dict[str, Any]:
    view.data("branches")  # says what is missing, if it is
    return dict(view.study["continuation"]["ranges"])


def stops_early(ending: str) -> bool:
    """Whether a branch with this ending goes on, though it was not followed."""
    return ending.startswith("FAILED") or "kink" in ending or "not unique" in ending
