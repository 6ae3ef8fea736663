"""The findings of [lyapunov]."""

from collections.abc import Iterator

import numpy as np

from sweep.flags import LyapunovFunctionVerdict
from sweep.report.blocks import Section, counted, number, point, tally
from sweep.results.view import View

_WORDS = {
    LyapunovFunctionVerdict.GROWS: (
        "V grows along the flow, so it is no Lyapunov function on these bounds"
    ),
    LyapunovFunctionVerdict.NO_MINIMUM: (
        "V is not least at the equilibrium, so it is no Lyapunov function"
    ),
    LyapunovFunctionVerdict.UNDEFINED: "V or its derivative has no value on part of the bounds",
    LyapunovFunctionVerdict.NO_EQUILIBRIUM: "there is no equilibrium within the bounds",
    LyapunovFunctionVerdict.NONE_FOUND: (
        "{samples:,} samples found no point where V grows. That is no proof"
    ),
}


def sections(view: View) -> Iterator[Section]:
    data = view.data("lyapunov")
    counts, blocks = tally(view, data["verdict"]), []
    for verdict, words in _WORDS.items():
        if not counts[verdict]:
            continue
        sentence = (
            f"In {counted(counts[verdict], 'cell')}, {words.format(**view.study['lyapunov'])}."
        )
        first = np.argwhere(data["verdict"].values == verdict)[0]
        cell = data.isel(dict(zip(data["verdict"].dims, first, strict=True))).compute()
        if cell["state"].notnull().all():
            held = view.where({str(name): float(cell[name]) for name in data["verdict"].dims})
            sentence += (
                f" For example{f', with {held}' * bool(held)}, at "
                f"{point(view, cell['state'].values)}"
            )
            sentence += f", where dV/dt = {number(float(cell['dV_dt']))}."
        blocks.append(sentence)
    yield Section("Lyapunov function", blocks)
