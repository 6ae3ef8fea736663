"""Who can invade whom, and the basic reproduction number."""

import json
import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.equilibria.closed_forms import existing, line, stored_index, where_it_holds
from sweep.analyses.equilibria.stored import r0_of
from sweep.errors import listed
from sweep.model import names, typeset
from sweep.model.parser import parse
from sweep.report.blocks import (
    Block,
    Formula,
    Section,
    counted,
    listed_cells,
    number,
    share,
    shortened,
    span,
)
from sweep.results.view import View

_ROUNDING = 1e-12  # of R0, on the threshold itself


def sections(view: View) -> Iterator[Section]:
    data = view.data("equilibria")
    if (r0 := r0_of(view)) is not None:
        values = [*_values(view, r0), *r0_formulas(view)]
        yield Section("The basic reproduction number", [*values, *_terms(view)], values)
    if blocks := list(_invaders(view, data["state"], view.array(data, "invasion"))):
        yield Section("Who can invade", blocks, ())


def _invaders(view: View, state: xr.DataArray, rates: xr.DataArray) -> Iterator[Block]:
    called = np.array([view.called(name) for name in view.variables])
    for cut in listed_cells(view, rates):
        rows = [
            [
                f"E{index}",
                listed(called[x != 0][:6].tolist()) if x.any() else "none",
                called[k],
                number(rate[k]),
                "invades" if rate[k] > 0 else "cannot invade" if rate[k] < 0 else "neutral",
            ]
            for index, (x, rate) in enumerate(
                zip(cut.of(state).values, cut.of(rates).values, strict=True)
            )
            for k in np.flatnonzero(np.isfinite(rate))
        ]
        if rows:
            yield from [f"At {view.where(cut.held)}:"] * bool(cut.held)
            yield shortened(["", "present", "rare", "its growth rate", ""], rows, 24)


def _values(view: View, r0: xr.DataArray) -> Iterator[Block]:
    ends, above, missing = [], 0, 0
    for slab in view.slabs(r0):
        known = slab.values[np.isfinite(slab.values)]
        ends += [known.min(), known.max()] if known.size else []
        above, missing = above + (known > 1 + _ROUNDING).sum(), missing + slab.size - known.size
    if ends:
        where = f", and above 1 in {share(above, r0.size)} of the cells" * (r0.size > 1)
        yield f"R0 is {span(min(ends), max(ends))}{where}."
    if missing:
        yield (
            f"R0 has no value in {counted(missing, 'cell')}: there, no equilibrium without disease "
            "lies within the bounds and attracts the healthy, or infection never ends of itself. "
            "If there is a line of such equilibria, give every variable a start."
            + " There is none either where a jump holds the infected at zero."
            * ("switches" in view.data("equilibria").attrs)
        )


def r0_formulas(view: View) -> Iterator[Block]:
    forms = [form for form in existing(view) if "r0" in form and form["r0"]["text"] != "0"]
    for form in forms[:4]:
        index = stored_index(view, form) if len(forms) > 1 else None
        where = ("", "") if index is None else (f"(E_{{{index}}})", f" at E{index}")
        yield line((f"R_0{where[0]} = ", f"R0{where[1]} = "), form["r0"], *where_it_holds(form))
        if free := [x for x in view.variables if x in re.findall(r"\w+", form["r0"]["text"])]:
            yield f"Here {listed(free)} stands for its value before the outbreak."


def _terms(view: View) -> Iterator[Block]:
    model = view.model_and_grid[0]
    known = [*model.names, *model.parameters, *model.definitions]
    yield (
        "It is the spectral radius of the next-generation matrix. These terms were taken as new "
        "infections; new_infections under [equilibria] gives others."
    )
    for name, text in json.loads(view.data("equilibria").attrs["new_infections"]).items():
        latex = rf"\mathcal{{F}}_{{{names.latex(name)}}} = {typeset.latex(parse(text, known))}"
        yield Formula(latex, f"in {name}: {text}")
