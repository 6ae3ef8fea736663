"""Short names beside the special points, each where it covers no marker and no other name."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.plot.style import HALO

# All in points.
_MARKER = 4.5
_LETTER = np.array([3.1, 5.5])  # half its width and height
_ALIKE = 9.0  # points of one kind that are this close share a label
_REACHES = (0.0, 9.0, 18.0, 30.0, 45.0)
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (1, 0), (0, -1), (-1, 0)])


def label_points(ax: Axes) -> None:
    """Name each line that has a ``gid``. A name that must stand further off gets a pointer."""
    ax.autoscale_view()
    size = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    to_axes = ax.transData + ax.transAxes.inverted()
    marks = [(str(line.get_gid()), line.get_xydata()) for line in ax.lines if line.get_gid()]
    places = [(name, to_axes.transform(xy)[0] * size) for name, xy in marks]
    places = [(name, at) for name, at in places if (np.abs(at / size - 0.5) <= 0.501).all()]
    # Boxes, by their middles and half their sides.
    taken = [(at, np.full(2, _MARKER)) for _, at in places]
    taken += [(to_axes.transform(text.get_position()) * size, 1.6 * _LETTER) for text in ax.texts]
    groups: list[list[tuple[str, np.ndarray]]] = []
    for name, at in places:
        near = (g for g in groups if g[0][0] == name and np.hypot(*(g[0][1] - at)) < _ALIKE)
        if group := next(near, None):
            group.append((name, at))
        else:
            groups.append([(name, at)])
    for (name, at), *others in groups:
        distinct = 1 + len({tuple(other.round(6)) for _, other in others} - {tuple(at.round(6))})
        text = f"{name} ×{distinct}" if distinct > 1 else name
        half = _LETTER * (len(text), 1)
        reach = np.repeat(_REACHES, len(_SIDES))
        offsets = np.tile(_SIDES, (len(_REACHES), 1)) * (half + _MARKER + reach[:, None])
        middles, halves = map(np.array, zip(*taken, strict=True))
        clashes = (np.abs(at + offsets[:, None] - middles) < 0.98 * (half + halves)).all(axis=2)
        outside = (np.abs(at + offsets - size / 2) > size / 2 - half).any(axis=1)
        best = int((clashes.sum(axis=1) + 2 * outside).argmin())
        taken.append((at + offsets[best], half))
        look: Any = {"ha": "center", "va": "center", "fontsize": "small", "path_effects": HALO}
        if reach[best]:
            look["arrowprops"] = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3}
        where = tuple(at / size), tuple(offsets[best])
        label = ax.annotate(text, *where, "axes fraction", "offset points", zorder=7, **look)
        label.set_in_layout(False)
