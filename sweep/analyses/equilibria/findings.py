"""The findings of [equilibria]: a table of them, their formulas, and the limits of the search."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.equilibria import checks, closed_forms, hopf_findings, invasion, proofs
from sweep.analyses.equilibria.stored import with_switches
from sweep.errors import listed
from sweep.flags import EquilibriumType, Obstacle, OnSwitch, Search, Stability
from sweep.report.blocks import (
    MOST_ROWS,
    Block,
    Section,
    counted,
    listed_cells,
    number,
    shortened,
    span,
    tally,
    vector,
)
from sweep.results.view import Slice, View

_MANY_VARIABLES = 10
_UNPRUNED = {Obstacle.NOT_TRIED, Obstacle.BUDGET}
_ON_SWITCH = {
    OnSwitch.KINK: "On a kink there is no Jacobian. Stability is given where it follows from the "
    "pieces that touch.",
    OnSwitch.JUMP: "On a switch, a mix of the two fields rests (Filippov's rule). The eigenvalues "
    "are those of sliding along it; -inf says that the switch attracts, and inf that it repels.",
    OnSwitch.MEETING: "Where switches meet, Filippov's rule is not unique, so no stability is "
    "claimed. The fields were mixed with one weight for each switch.",
}


def kind(stability: int, type_: int) -> str:
    """'stable focus', 'saddle', and so on."""
    special = {
        EquilibriumType.NOT_DIFFERENTIABLE: "field not differentiable",
        EquilibriumType.CONTINUUM: "on a line or surface of equilibria",
    }
    if type_ == EquilibriumType.NOT_DIFFERENTIABLE and stability != Stability.NOT_DIFFERENTIABLE:
        return Stability(stability).name.lower()
    if type_ in special:
        return special[EquilibriumType(type_)]
    name = EquilibriumType(type_).name.lower().replace("_", "-")
    plain = name.startswith("saddle") or stability == Stability.NON_HYPERBOLIC
    return name if plain else f"{Stability(stability).name.lower()} {name}"


def sections(view: View) -> Iterator[Section]:
    data = view.data("equilibria")
    swept, cuts = view.dimensions(data), listed_cells(view, data)
    blocks = [block for cut in cuts for block in _of_one_cell(view, data, cut)]
    if swept and len(cuts) == 1:
        blocks += _along_one_axis(view, data)
    caveats = [*proofs.findings(view, data), *_caveats(view, data)]
    gist = blocks[:2] * (not swept or not (view.has() or view.has("branches")))
    yield Section("Equilibria", [*blocks, *searched(view, data), *caveats], [*gist, *caveats])
    yield from invasion.sections(view)
    yield from closed_forms.sections(view)
    yield from hopf_findings.sections(view) if view.has("hopf") else ()


disagreements = checks.disagreements


def _of_one_cell(view: View, data: xr.Dataset, cut: Slice) -> Iterator[Block]:
    cell = cut.of(data)
    present = np.flatnonzero(cell["stability"].values)
    place = f"At {view.where(cut.held)}" if cut.held else "In all"
    count = counted(len(present), "equilibrium", "equilibria")
    if view.array(cell, "proved"):
        yield f"{place}: {'exactly ' + count if len(present) else 'no equilibrium'} in this box."
    else:
        yield f"{place}: {count} found."
    rows = []
    stable = cell["stability"].values == Stability.STABLE
    # A table that is cut short must not hide the stable ones.
    for index in sorted(present, key=lambda k: len(present) > MOST_ROWS and not stable[k]):
        values = cell["eigenvalues"].values[index]
        rates = [number(value, 5).replace(" + ", " ± ") for value in values[values.imag >= 0]]
        rows.append(
            [
                f"E{index}",
                vector(cell["state"].values[index]),
                kind(int(cell["stability"][index]), int(cell["type"][index]))
                + _switch(view, cell, int(index)),
                ", ".join(rates[:6]) + ", ..." * (len(rates) > 6) or "none claimed",
            ]
        )
    if rows:
        names = ", ".join(map(view.called, view.variables[:8]))
        yield shortened(["", f"({names})", "type", "eigenvalues"], rows)
    if view.holds(cell, "on_switch"):
        kinds = view.array(cell, "on_switch").values[present]
        yield from (words for kind_, words in _ON_SWITCH.items() if kind_ in kinds)
    lines = present[cell["type"].values[present] == EquilibriumType.CONTINUUM]
    yield from (_line(view, cell.isel(equilibrium=index), index) for index in lines[:4])
    for index in np.flatnonzero(stable)[:4]:
        n, coefficients = cell.sizes["mode"], cell["polynomial"].values[index]
        if 2 < n <= 6 and np.isfinite(coefficients).all():
            terms = " + ".join(
                f"{a:.8g} λ^{n - k}" for k, a in enumerate(coefficients)
            ).removeprefix("1 ")
            polynomial = terms.replace("λ^1 ", "λ ").removesuffix(" λ^0")
            yield (
                f"E{index} has the polynomial {polynomial}, and the Hurwitz determinants "
                f"{vector(cell['hurwitz'].values[index])}, all positive."
            )


def _switch(view: View, cell: xr.Dataset, index: int) -> str:
    if not view.holds(cell, "on_switch") or not (on := int(view.array(cell, "on_switch")[index])):
        return ""
    own = json.loads(cell.attrs["switches"])[int(view.array(cell, "switch_number")[index]) - 1]
    if on == OnSwitch.MEETING:
        return f", where {own} meets another switch"
    return f", on the {'kink' if on == OnSwitch.KINK else 'switch'} {own}"


def _line(view: View, line: xr.Dataset, index: int) -> str:
    ends, change, repels = (
        np.asarray(view.array(line, name)) for name in ("line_ends", "line_change", "line_unstable")
    )
    if np.isnan(ends).any():
        return f"E{index} is one of a continuum of equilibria; the others may differ in stability."
    first, last = ("repels" if unstable else "attracts" for unstable in repels)
    course = f"It {first} throughout." if line.sizes["mode"] > 1 else "Nothing moves."
    if np.isfinite(change).all():
        course = f"Its stability changes at {vector(change)}"
        course += (
            f", and again: it {first} at both ends."
            if first == last
            else f": it {first} at the first end, and {last} at the other."
        )
    return (
        f"E{index} stands for a line of equilibria from {vector(ends[0])} to {vector(ends[1])}, "
        f"by its point nearest to the start. {course}"
    )


def _along_one_axis(view: View, data: xr.Dataset) -> Iterator[Block]:
    cut = view.slice(data, 1)
    line = cut.of(with_switches(view, ["stability", "type"]), 100_000)
    x, rows = line[cut.shown[0]].values, []
    for index, stability in enumerate(line["stability"].values.T):
        on_line = line["type"].values[:, index] == EquilibriumType.CONTINUUM
        plain = [
            Stability(value).name.lower().replace("non_", "non-").replace("_", " ")
            for value in stability
        ]
        words = np.where(on_line & (stability == Stability.NON_HYPERBOLIC), "not unstable", plain)
        switched = line["on a switch"].values[:, index]
        words = words + np.where(switched, " on a switch", "")
        runs = np.split(np.arange(len(x)), np.flatnonzero(np.diff(2 * stability + switched)) + 1)
        parts = [
            f"{words[run[0]]} for {span(x[run[0]], x[run[-1]])}"
            for run in runs
            if stability[run[0]]
        ]
        if parts:
            rows.append(
                [
                    f"E{index}" + ", at the start" * bool(on_line.any()),
                    "; ".join(parts[:4]) + "; ..." * (len(parts) > 4),
                ]
            )
    if rows:
        yield (
            f"Along {view.called(cut.shown[0])}{', at ' if cut.held else ''}{view.where(cut.held)}:"
        )
        yield shortened(["", "stability"], rows)


def searched(view: View, data: xr.Dataset) -> Iterator[str]:
    names = data.attrs["box_variables"].split()
    ends = zip(names, data.attrs["box_low"], data.attrs["box_high"], strict=True)
    box = [f"{view.called(name)} from {span(low, high)}" for name, low, high in ends]
    chosen = data.attrs["box_chosen_for"].split()
    yield f"Searched: {', '.join(box[:8])}{', ...' * (len(box) > 8)}." + (
        f" No bounds were given for {listed(chosen[:8])}: to search elsewhere, set them "
        "under [variables]."
        if chosen
        else ""
    )
    if any(options.get("species") for options in view.study["variables"].values()):
        yield "Equilibria with a negative species count only where the start leads below zero."
    if bounded := data.attrs["box_bounded"].split():
        yield f"Also kept within bounds: {listed(map(view.called, bounded))}."


def _caveats(view: View, data: xr.Dataset) -> Iterator[str]:
    searched_for = tally(view, view.array(data, "obstacle")).keys() & _UNPRUNED
    if data.attrs["search_starts"] and data.sizes["mode"] > _MANY_VARIABLES and searched_for:
        faces, able = data.attrs["search_faces"], data.attrs["search_can_be_absent"]
        yield (
            f"Newton's method ran from {data.attrs['search_starts']:,} or more starts a cell"
            + f", on {faces:,} of the 2^{able} faces where some variables are absent" * (able > 0)
            + ". With this many variables, an equilibrium that no trajectory nears may be missed."
        )
    if count := tally(view, data["at_infinity"])[1]:
        yield (
            f"In {counted(count, 'cell')} an equilibrium has run off to infinity (see "
            "`at_infinity`)."
        )
    if count := tally(view, data["search"])[Search.INCOMPLETE]:
        yield (
            f"In {counted(count, 'cell')} there may be more equilibria than were found (see "
            "`search`). Narrow the bounds, give angles a `wrap`, or use at most ten species."
            + " Of many switches, not all places where they meet are searched."
            * (len(json.loads(data.attrs.get("switches", "[]"))) > 1)
        )
