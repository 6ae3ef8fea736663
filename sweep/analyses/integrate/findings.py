"""The findings of [integrate]: the outcomes, where they change, and what is still open."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.integrate import output_findings
from sweep.flags import OPEN, Reason, Regime
from sweep.report.advice import FINAL, explained, outside_bounds
from sweep.report.blocks import (
    Section,
    Table,
    counted,
    number,
    point,
    share,
    shortened,
    span,
    tally,
    vector,
)
from sweep.results.outcomes import Outcome, fates, outcome_counts, outcomes
from sweep.results.view import Slice, View

_SHORT_AXIS = 8
_MOST_POINTS = 1_000_000  # along one axis


def sections(view: View) -> Iterator[Section]:
    counts, reasons = outcome_counts(view), tally(view, view.data()["reason"])
    data, total = view.data(), counts.total()
    if total == 1:
        yield Section("Outcome", list(_one_cell(view, data.squeeze(list(view.axes)), *counts)))
    else:
        words: Counter[str] = Counter()
        for outcome, count in counts.items():
            words[outcome.words(view)] += count
        rows = [[name, f"{count:,}", share(count, total)] for name, count in words.most_common()]
        yield Section(
            f"Outcomes of {total:,} cells", [shortened(["outcome", "cells", "share"], rows)]
        )
        if len(counts) > 1:
            blocks = list(_transitions(view, data))
            yield Section("Transitions", blocks, blocks[:2] * (len(view.dimensions(data)) == 1))

    if notes := list(_chaos(view)):
        yield Section("How long chaos lasted", notes)
    if notes := list(_caveats(view)):
        yield Section("Take care", notes)
    advice = [
        f"{counted(count, 'cell')} ({share(count, total)}) "
        f"{explained(view, 'integrate', reason, FINAL)}"
        for reason, count in sorted(reasons.items())
        if reason != Reason.NONE
    ]
    if advice:
        yield Section("What is still open", advice)
    if view.has("outputs"):
        yield from output_findings.sections(view)


def _one_cell(view: View, cell: xr.Dataset, outcome: Outcome) -> Iterator[str | Table]:
    words = outcome.words(view)
    if outcome.regime not in (Regime.COLLAPSED, Regime.DIVERGED):  # there it begins with a name
        words = words[0].upper() + words[1:]
    if outcome.regime == Regime.EQUILIBRIUM:
        yield f"{words}: {point(view, cell['mean'].values)}."
        return
    if outcome.regime == Regime.PERIODIC:
        words += f", period {number(float(cell['period']))}"
    if cell["lyapunov_exponent"].notnull():
        words += f", largest Lyapunov exponent {number(float(cell['lyapunov_exponent']), 3)}"
    if "lyapunov_spectrum" in cell and cell["lyapunov_spectrum"].notnull().all():
        words += f"; spectrum {vector(cell['lyapunov_spectrum'].values.round(4))}"
    when = " at" if outcome.regime == Regime.COLLAPSED else "; followed to"
    yield f"{words}{when} t = {number(float(cell['time']))}."
    columns = [
        name for name in ("minimum", "maximum", "mean", "final") if cell[name].notnull().any()
    ]
    rows = [
        [view.called(name), *(number(float(cell[column][i])) for column in columns)]
        for i, name in enumerate(view.variables)
    ]
    yield shortened(["variable", *columns], rows)


def _transitions(view: View, data: xr.Dataset) -> Iterator[str | Table]:
    """Along the first axis: for each value of a short second one, or with the map's borders."""
    plane, cut = view.slice(data, 2), view.slice(data, 1)
    short = sorted(plane.shown, key=lambda name: data.sizes[name])[0]
    if len(plane.shown) == 2 and data.sizes[short] <= _SHORT_AXIS:
        shown = tuple(name for name in plane.shown if name != short)
        rows = [
            [view.where({short: value}) if k == 0 else "", *row]
            for value in data[short].values.tolist()
            for k, row in enumerate(_stretches(view, Slice(shown, {**plane.held, short: value})))
        ]
        yield from [f"At {view.where(plane.held)}:"] * bool(plane.held)
        yield shortened(["", view.called(shown[0]), "outcome"], rows, 40)
        return
    name = view.called(cut.shown[0])
    yield f"Along {name}{', at ' if cut.held else ''}{view.where(cut.held)}:"
    yield shortened([name, "outcome"], _stretches(view, cut))
    yield from _over_the_map(view, data)


def _stretches(view: View, cut: Slice) -> list[list[str]]:
    line = cut.of(fates(view, "period", "time"), _MOST_POINTS)
    codes, found = outcomes(view, line)
    x, period = line[cut.shown[0]].values, line["period"].values
    rows = []
    for run in np.split(np.arange(len(x)), np.flatnonzero(np.diff(codes)) + 1):
        outcome = found[codes[run[0]]]
        words = outcome.words(view)
        if outcome.regime == Regime.PERIODIC:
            words += f", period {span(period[run].min(), period[run].max())}"
        if outcome.regime == Regime.COLLAPSED:
            times = line["time"].values[run]
            words += f" at t = {span(times.min(), times.max(), 4)}"
        rows.append([span(x[run[0]], x[run[-1]]), words])
    return rows


def _over_the_map(view: View, data: xr.Dataset) -> Iterator[str | Table]:
    """Where each pair of outcomes meets, looking past cells that are open."""
    cut = view.slice(data, 2)
    if len(cut.shown) < 2:
        return
    plane = cut.of(fates(view))
    codes, found = outcomes(view, plane)
    decided = np.array([outcome.regime not in OPEN for outcome in found])[codes]
    places = np.stack(
        np.meshgrid(*(plane[name].values for name in cut.shown), indexing="ij"), axis=-1
    )
    meetings: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
    lines = [np.s_[i, :] for i in range(codes.shape[0])] + [
        np.s_[:, j] for j in range(codes.shape[1])
    ]
    for line in lines:
        code, place = codes[line][decided[line]], places[line][decided[line]]
        changes = np.flatnonzero(np.diff(code))
        pairs = np.sort([code[changes], code[changes + 1]], axis=0)
        middles = (place[changes] + place[changes + 1]) / 2
        for pair in set(map(tuple, pairs.T.tolist())):
            chosen = middles[(pairs[0] == pair[0]) & (pairs[1] == pair[1])]
            meetings[pair] += [chosen.min(axis=0), chosen.max(axis=0)]
    rows = [
        [
            " | ".join(found[code].words(view) for code in pair),
            *map(span, np.min(middles, axis=0), np.max(middles, axis=0)),
        ]
        for pair, middles in sorted(meetings.items(), key=lambda item: (-len(item[1]), item[0]))
    ]
    if rows:
        yield f"Borders on the map{', at ' if cut.held else ''}{view.where(cut.held)}:"
        yield shortened(["between", *map(view.called, cut.shown)], rows)


def _chaos(view: View) -> Iterator[str]:
    data = view.data()
    lasting, ended = [], []
    for slab in view.slabs(data[["regime"]].assign(lasted=view.array(data, "chaos_time"))):
        times, regime = slab["lasted"].values.ravel(), slab["regime"].values.ravel()
        lasting.append(times[(times > 0) & (regime == Regime.CHAOTIC)])
        ended.append(times[(times > 0) & (regime != Regime.CHAOTIC)])
    if len(times := np.concatenate(lasting)):
        yield (
            f"In {counted(len(times), 'cell')}, chaos was seen to last for as long as it was "
            f"followed: to t = {span(times.min(), times.max(), 3)}. No run can rule out a longer "
            "transient."
        )
    if len(times := np.concatenate(ended)):
        yield (
            f"In {counted(len(times), 'cell')}, chaos looked lasting at first, but did not stand "
            f"when it was followed on, to t = {span(times.min(), times.max(), 3)}."
        )


def _caveats(view: View) -> Iterator[str]:
    counts: Counter[str] = Counter()
    reach: dict[str, str] = {}
    names = ["regime", "minimum", "maximum", "lyapunov_spectrum"]
    data, lacking = view.data(), 0
    bounded = any("bounds" in options for options in view.study["variables"].values())
    if not bounded and "lyapunov_spectrum" not in data:
        return
    for slab in view.slabs(data[[name for name in names if name in data]]):
        for name, count, words in outside_bounds(view, slab["minimum"], slab["maximum"]):
            counts[name] += count
            reach.setdefault(name, words)
        if "lyapunov_spectrum" in slab:
            settled = (slab["regime"] > Regime.PENDING) & (slab["regime"] <= Regime.CHAOTIC)
            spectrum = slab["lyapunov_spectrum"]
            lacking += int((settled & spectrum.isnull().any(spectrum.dims[-1:])).sum())
    for name, count in counts.items():
        cells = counted(count, "cell")
        yield f"In {cells} the orbit ends outside the bounds of {name}: {reach[name]}"
    if lacking:
        yield (
            f"The spectrum is missing in {counted(lacking, 'cell')}: the field has no derivative "
            "on the attractor, or a jump such as that of floor."
        )
