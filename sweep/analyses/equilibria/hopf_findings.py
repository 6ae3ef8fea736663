"""The Hopf points that lie between the cells of the grid."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from sweep.errors import listed
from sweep.report.blocks import Block, Section, counted, number, shortened
from sweep.results.points import in_slice
from sweep.results.view import View


def sections(view: View) -> Iterator[Section]:
    points = view.data("hopf").compute()
    if not points.sizes["point"]:
        return
    cut = view.slice(view.data("equilibria"), 1)
    line, blocks = in_slice(view, cut, points), list[Block]()
    if line.sizes["point"] < points.sizes["point"]:
        kinds = Counter(points["criticality"].values.tolist())
        shares = listed(
            f"{count:,} {kind or 'of unknown type'}" for kind, count in kinds.most_common()
        )
        blocks.append(f"{counted(points.sizes['point'], 'point')} on the whole grid: {shares}.")
    planar = bool(points["divergence"].notnull().any())
    columns = ["frequency", "lyapunov_coefficient", *["divergence"] * planar]
    rows = [
        [
            f"E{int(line['branch'][k])}",
            number(float(line["parameters"].sel(parameter=cut.shown[0])[k]), 13),
            *(number(float(line[column][k]), 9) for column in columns),
            str(line["criticality"].values[k])
            or _untyped(int(view.array(line, "multiplicity")[k]), view),
        ]
        for k in range(line.sizes["point"])
    ]
    if rows:
        blocks += [f"At {view.where(cut.held)}:"] * bool(cut.held)
        header = ["on", view.called(cut.shown[0]), "frequency", "l1", *["φ_xx"] * planar, "type"]
        blocks.append(shortened(header, rows))
        criterion = ", and φ_xx the divergence criterion, a check on its sign" * planar
        blocks.append(f"l1 is the first Lyapunov coefficient{criterion}.")
    if (
        planar
        and (np.sign(points["divergence"]) * np.sign(points["lyapunov_coefficient"]) < 0).any()
    ):
        blocks.append("At some points l1 and φ_xx differ in sign: do not trust their type.")
    gist = [block for block in blocks if "do not trust" in str(block)]
    yield Section("Hopf points", blocks, gist if view.has("branches") else None)


def _untyped(count: int, view: View) -> str:
    sliding = ", or on a switch" * ("switches" in view.data("equilibria").attrs)
    return f"multiplicity {count}" if count > 1 else f"with a zero eigenvalue{sliding}"
