"""The findings of [basins]."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.basins.attractors import FACTS, UNLABELLED, attractor_words
from sweep.analyses.equilibria.checks import rests_are_listed, some_cells
from sweep.flags import AttractorKind
from sweep.report.advice import explained, outside_bounds
from sweep.report.blocks import Block, Section, listed_cells, number, share, shortened, span
from sweep.results.view import Slice, View

_MOST_VARIABLES = 4
_NEUTRAL = (
    "end on something that attracts nothing: an unstable equilibrium that they start on, a saddle "
    "on an axis, or an orbit of a conservative model."
)


def sections(view: View) -> Iterator[Section]:
    data = view.data("basins")
    if "fraction" not in data:  # the run has not come this far
        return
    more = ["minimum", "maximum", "fraction_error", "shock", "entropy"]
    data = data[[*FACTS, *UNLABELLED, *more]].compute()
    cuts = listed_cells(view, data)
    blocks = [block for cut in cuts for block in _of_one_cell(view, data, cut)]
    if len(cuts) < data["entropy"].size:
        rows = []
        for index, words in attractor_words(view, data).items():
            part = data["fraction"].sel(attractor=index)
            where = (part[name][(part > 0).any(set(part.dims) - {name})] for name in part.dims)
            shares = part.values[part.values > 0].round(4)
            rows.append(
                [
                    f"A{index}",
                    words.removesuffix(f" (A{index})"),
                    span(shares.min(), shares.max()),
                    *(span(v.values.min(), v.values.max()) for v in where),
                ]
            )
        header = [
            "",
            "attractor",
            "share",
            *(view.called(str(name)) for name in data["entropy"].dims),
        ]
        blocks += ["Over the whole grid:", shortened(header, rows)]
    shown = len(blocks)
    gist = blocks[-2:] if len(cuts) < data["entropy"].size else blocks[:2]
    some = "Up to " * (data["entropy"].size > 1)
    reasons, undecided = (
        view.array(view.data("basins"), "undecided_reason").values,
        data["undecided"].values,
    )
    for reason in np.unique(reasons[undecided > 0]).tolist():
        most = share(undecided[reasons == reason].max())
        blocks.append(f"{some}{most} of the starts are {explained(view, 'basins', reason)}")
    if (neutral := float(data["neutral"].max())) > 0:
        blocks.append(f"{some}{share(neutral)} of the starts {_NEUTRAL}")
    real = data["kind"] > 0
    for name, _, reach in outside_bounds(
        view, data["minimum"].where(real), data["maximum"].where(real)
    ):
        blocks.append(f"An attractor lies outside the bounds of {name}: {reach}")
    yield Section("Basins", blocks, [*gist, *blocks[shown:]])


def disagreements(view: View) -> Iterator[str]:
    cells = some_cells(view, view.data("basins")[["kind", "mean"]])
    rests = cells.where(cells["kind"] == AttractorKind.EQUILIBRIUM)
    yield from rests_are_listed(view, "basins", rests, attracting=True)


def _of_one_cell(view: View, data: xr.Dataset, cut: Slice) -> Iterator[Block]:
    cell = cut.of(data)
    place = f"At {view.where(cut.held)}, from" if cut.held else "From"
    yield (
        f"{place} {data.attrs['starts']:,} starts (basin entropy "
        f"{number(float(cell['entropy']), 3)}):"
    )
    rows, named = [], attractor_words(view, cell)
    for index, words in named.items():
        part, error, shock = (
            float(cell[name][index]) for name in ("fraction", "fraction_error", "shock")
        )
        rows.append(
            [
                f"A{index}",
                words.removesuffix(f" (A{index})"),
                f"{part:.4f} ± {error:.4f}",
                number(shock, 3),
            ]
        )
    rows += [
        ["", words, f"{float(cell[name]):.4f}", ""]
        for name, words in UNLABELLED.items()
        if cell[name] > 0
    ]
    yield shortened(["", "attractor", "share", "smallest shock found"], rows)
    # An equilibrium is named by its place, but cycles of one period or two chaotic sets are not.
    placeless = (AttractorKind.EQUILIBRIUM, AttractorKind.COLLAPSED)
    moving = [index for index in named if int(cell["kind"][index]) not in placeless]
    if moving:
        low, high = (cell[name].values[:, :_MOST_VARIABLES] for name in ("minimum", "maximum"))
        yield shortened(
            ["extent", *map(view.called, view.variables[:_MOST_VARIABLES])],
            [
                [f"A{k}", *(span(a, b, 4) for a, b in zip(low[k], high[k], strict=True))]
                for k in moving
            ],
        )
