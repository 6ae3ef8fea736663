"""The algebra of [equilibria]: each closed form with its conditions, and the Jacobian."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sweep.errors import StudyError, listed
from sweep.model import expression, names
from sweep.model.parser import parse
from sweep.report.blocks import Block, Formula, Section
from sweep.results.view import View

Written = dict[str, str]
_MOST_FORMS = 32
_SHORT = 180  # characters of a formula that the terminal shows
_COMPARED = 12  # cells along an axis, to find which stored equilibrium a form is


def known_of(view: View) -> dict[str, Any]:
    return dict(json.loads(view.data("equilibria").attrs.get("formulas", "{}")))


def existing(view: View) -> list[dict[str, Any]]:
    """The form of a piece counts only once it is known that it can lie within that piece."""
    forms = known_of(view).get("equilibria", [])
    return [form for form in forms if form.get("exists", "where" not in form)]


def where_it_holds(form: dict[str, Any]) -> list[Any]:
    return [_words(" where"), _joined(form["where"], *_words(" and"))] if "where" in form else []


def sections(view: View) -> Iterator[Section]:
    known, n = known_of(view), view.data("equilibria").sizes["mode"]
    if blocks := [*statements(view), *_jacobian(n, known)]:
        yield Section("In closed form", blocks, ())


def statements(view: View) -> Iterator[Block]:
    known = known_of(view)
    forms = existing(view)
    if forms and "signs" in known:
        yield from _assumed(known["signs"])
    if any("where" in form for form in forms):
        yield "Each form belongs to one piece or switch, and exists only while it lies there."
    for form in forms[:_MOST_FORMS]:
        index = stored_index(view, form)
        name = ("", "") if index is None else (f"E_{{{index}}} = ", f"E{index} = ")
        state = _joined(form["state"], ", ", ", ")
        yield line(
            (name[0] + r"\left(", name[1] + "("), state, (r"\right)", ")"), *where_it_holds(form)
        )
        if free := [
            x for x, part in zip(view.variables, form["state"], strict=True) if part["text"] == x
        ]:
            yield f"This is a family of equilibria: one for each value of {listed(free)}."
        yield from _conditions(form)
    if (more := len(forms) - _MOST_FORMS) > 0:
        yield f"And {more} more: the attribute `formulas` of the group `equilibria` has them all."
    if any("exists" not in form or "stable" not in form for form in forms):
        yield (
            "A condition is left out if it is too long to read, was not derived within "
            "algebra_seconds, or could not be checked, as where the field has no derivative."
        )
    if known.get("interrupted"):
        yield "The algebra was interrupted. Run the study again to repeat it."
    elif known and not known["complete"]:
        yield (
            f"No closed form was found{' for any others' * bool(forms)}. There may be none, or it "
            "may take more algebra_seconds under [equilibria]."
        )


def line(*parts: Written | tuple[str, str]) -> Formula:
    """Each part has its LaTeX and its text."""
    pairs = [part if isinstance(part, tuple) else (part["latex"], part["text"]) for part in parts]
    latex, text = ("".join(column) for column in zip(*pairs, strict=True))
    if len(text) >= _SHORT:
        text = f"{pairs[0][1]}...{')' * pairs[0][1].endswith('(')}: see the report"
    return Formula(latex.removesuffix(r" \quad "), text.rstrip())


def _words(text: str) -> tuple[str, str]:
    return r"\quad " * text.startswith(" ") + rf"\text{{{text.strip()}}} \quad ", f"{text} "


def _joined(parts: Sequence[Written], latex: str, text: str) -> Written:
    between = {"latex": latex, "text": text}
    return {form: between[form].join(part[form] for part in parts) for form in between}


def _either(cases: list[list[Written]]) -> Written:
    joined = [_joined(case, *_words(" and")) for case in cases]
    return _joined(joined, r"; \quad \text{or if} \quad ", "; or if ")


def _assumed(signs: dict[str, int]) -> Iterator[Block]:
    yield (
        "To exist is to be real, with each nonnegative variable that is present above zero. Stable "
        "means linearly stable. Off its borders, each condition is both needed and enough. It was "
        "checked at random parameter values of these signs, and may fail where one of them is zero:"
    )
    for sign, relation in ((1, (" > 0",) * 2), (-1, (" < 0",) * 2), (0, _words(" of any sign"))):
        if chosen := [name for name in signs if signs[name] == sign]:
            yield line((", ".join(map(names.latex, chosen)), ", ".join(chosen)), relation)


def _conditions(form: dict[str, Any]) -> Iterator[Formula]:
    for key, (always, never, verb) in {
        "exists": ("always exists", "never exists", "exists if"),
        "stable": ("is stable wherever it exists", "is never stable", "is then stable if"),
    }.items():
        if (cases := form.get(key)) in ([], [[]]):
            yield line(_words("  " + (always if cases else never)))
        elif cases:
            yield line(_words(f"  {verb}"), _either(cases))
    for name, rate in form.get("invasion", {}).items():
        who = (rf"\quad {names.latex(name)}", f"  {name}")
        yield line(who, _words(" grows there at the rate"), rate)
    for crossing in form.get("transcritical", []):
        who = (", ".join(map(names.latex, crossing["invaders"])), listed(crossing["invaders"]))
        yield line(
            _words("  has a transcritical point, for"), who, _words(", where"), crossing["equation"]
        )
    for hopf in form.get("hopf", []):
        provided: list[Any] = [_words(", if"), _either(hopf["provided"])]
        provided *= hopf["provided"] != [[]]
        yield line(_words("  has a Hopf point where"), hopf["equation"], *provided)
    if poles := form["poles"]:
        yield line(_words("  runs off to infinity where"), _joined(poles, *_words(" or")))


def stored_index(view: View, form: dict[str, Any]) -> int | None:
    """Of the stored equilibrium that this form gives, if there is just one."""
    data = view.data("equilibria")["state"]
    cut, counts = view.slice(data, 2), np.zeros(data.sizes["equilibrium"])
    state = cut.of(data, _COMPARED)
    mesh = np.meshgrid(*(state[name].values for name in cut.shown), indexing="ij")
    values: dict[str, Any] = {**view.held_values, **cut.held}
    values |= dict(zip(cut.shown, mesh, strict=True))
    with suppress(StudyError), np.errstate(all="ignore"):
        parts = [expression.evaluate(parse(x["text"], values), values) for x in form["state"]]
        point = np.stack(np.broadcast_arrays(*parts), axis=-1)[..., None, :]
        close = np.isclose(state.values, point, 1e-6, 0).all(axis=-1).reshape(-1, len(counts))
        counts = close[close.sum(axis=1) == 1].sum(axis=0)
    return int(counts.argmax()) if counts.max() > 0.9 * counts.sum() else None


def _jacobian(n: int, known: dict[str, Any]) -> Iterator[Block]:
    if "jacobian" in known:
        rows = r" \\ ".join(" & ".join(row) for row in known["jacobian"])
        yield Formula(rf"J = \begin{{pmatrix}} {rows} \end{{pmatrix}}")
    if "routh_hurwitz" in known:
        yield Formula(
            rf"\det(\lambda I - J) = \lambda^{{{n}}} + \sum_{{k=1}}^{{{n}}} a_k \lambda^{{{n}-k}}"
        )
        for k, coefficient in enumerate(known.get("coefficients", []), start=1):
            yield Formula(f"a_{k} = {coefficient}")
        yield Formula(
            r"\text{Stable, by Routh and Hurwitz, if} \quad "
            + r", \quad ".join(known["routh_hurwitz"])
        )
