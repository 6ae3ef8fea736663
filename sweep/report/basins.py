"""The findings of [basins]."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.report.blocks import Block, Section, listed_cells, number, shortened, span
from sweep.results.attractors import FACTS, UNLABELLED, attractor_words
from sweep.results.view import Slice, View
from sweep.store.flags import Regime

_MOST_VARIABLES = 4
_ADVICE = {
    "undecided": (
        "are undecided. They lie near a basin's border or a bifurcation: raise t_end under [basins]"
    ),
    "neutral": (
        "end on something that attracts nothing: an unstable equilibrium that they start on, a "
        "saddle on an axis, a line of equilibria, or an orbit of a conservative model"
    ),
}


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
            share = data["fraction"].sel(attractor=index)
            where = (share[name][(share > 0).any(set(share.dims) - {name})] for name in share.dims)
            shares = share.values[share.values > 0].round(4)
            rows.append(
                [
                    f"A{index}",
                    words,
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
    for name, advice in _ADVICE.items():
        if (most := float(data[name].max())) > 0:
            blocks.append(
                f"{'Up to ' * (data[name].size > 1)}{100 * most:.2g}% of the starts {advice}."
            )
    yield Section("Basins", blocks)


def _of_one_cell(view: View, data: xr.Dataset, cut: Slice) -> Iterator[Block]:
    cell = cut.of(data)
    place = f"At {view.where(cut.held)}, from" if cut.held else "From"
    yield (
        f"{place} {data.attrs['starts']:,} starts (basin entropy "
        f"{number(float(cell['entropy']), 3)}):"
    )
    rows, named = [], attractor_words(view, cell)
    for index, words in named.items():
        share, error, shock = (
            float(cell[name][index]) for name in ("fraction", "fraction_error", "shock")
        )
        rows.append(
            [
                f"A{index}",
                words,
                f"{share:.4f} ± {error:.4f}",
                "none" if np.isnan(shock) else number(shock, 3),
            ]
        )
    rows += [
        ["", words, f"{float(cell[name]):.4f}", ""]
        for name, words in UNLABELLED.items()
        if cell[name] > 0
    ]
    yield shortened(["", "attractor", "share", "smallest shock found"], rows)
    # An equilibrium is named by its place, but cycles of one period or two chaotic sets are not.
    moving = [index for index in named if cell["kind"][index] != Regime.EQUILIBRIUM]
    if moving:
        low, high = (cell[name].values[:, :_MOST_VARIABLES] for name in ("minimum", "maximum"))
        yield shortened(
            ["extent", *map(view.called, view.variables[:_MOST_VARIABLES])],
            [
                [f"A{k}", *(span(a, b, 4) for a, b in zip(low[k], high[k], strict=True))]
                for k in moving
            ],
        )
