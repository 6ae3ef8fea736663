"""Embedding fonts in a PDF, without parsing all of each font again for every figure.

That would be half of a PDF's time, and matplotlib has no setting for it. Should it come to load its
fonts otherwise, only the time is lost.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fontTools import subset

_UNREAD = {"GDEF", "GPOS", "GSUB", "MATH", "kern"}  # by a PDF
_SHARED = ("post", "hmtx")  # subsetting replaces their parts, and changes none in place
_parsed: dict[tuple[str, int], Any] = {}


@contextmanager
def parsed_once() -> Iterator[None]:
    load = subset.load_font

    def lean(path: Any, options: Any, *more: Any, **named: Any) -> Any:
        font, key = load(path, options, *more, **named), (str(path), options.font_number)
        for tag in _UNREAD & set(font.keys()):
            del font[tag]
        if {"glyf", "cmap", *_SHARED} <= set(font.keys()) and not (more or named):
            _lend(_parsed.get(key) or _parsed.setdefault(key, load(path, options)), font)
        return font

    subset.load_font = lean
    try:
        yield
    finally:
        subset.load_font = load


class _Borrowed(dict[str, Any]):
    """Glyphs, each of which is copied when it is first used: subsetting changes them in place."""

    def __init__(self, glyphs: dict[str, Any]) -> None:
        super().__init__(glyphs)
        self._lender = glyphs

    def __getitem__(self, name: str) -> Any:
        if (glyph := super().__getitem__(name)) is self._lender.get(name):
            self[name] = glyph = copy.copy(glyph)
        return glyph


def _lend(whole: Any, font: Any) -> None:
    font.setGlyphOrder(list(whole.getGlyphOrder()))
    for tag in _SHARED:
        font[tag] = copy.copy(whole[tag])
    font["glyf"] = glyphs = copy.copy(whole["glyf"])
    glyphs.glyphs, glyphs.glyphOrder = _Borrowed(glyphs.glyphs), font.getGlyphOrder()
    font["loca"] = copy.copy(whole["loca"])
    characters = whole["cmap"].getcmap(3, 10) or whole["cmap"].getcmap(3, 1)
    if characters and characters.cmap:  # the others say the same for other platforms
        font["cmap"] = copy.copy(whole["cmap"])
        font["cmap"].tables = [copy.copy(characters)]
