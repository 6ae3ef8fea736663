"""From a function that draws on axes to one of `sweep.plot`."""

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from matplotlib.axes import Axes
from matplotlib.text import Text

from sweep.model.names import canonical
from sweep.plot import style, tex
from sweep.results.view import Results, View


@contextmanager
def _new_axes(projection: str | None) -> Iterator[Axes]:
    import matplotlib.pyplot as plt  # only now: it chooses a backend

    figure = plt.figure(figsize=(6.4, 4.8), layout="constrained")
    try:
        yield figure.add_subplot(projection=projection)
    except Exception:
        plt.close(figure)  # or a notebook would show it, empty
        raise


def public(
    draw: Callable[..., None], projection: Callable[..., str | None] = lambda *_, **__: None
) -> Callable[..., Axes]:
    """``draw(ax, view, **options)``; ``projection(view, **options)`` is that of new axes."""

    @tex.switched_off()
    def drawn(results: Results, ax: Axes | None = None, **options: Any) -> Axes:
        view = View(results)
        named = [options.get("variable") or "", *(options.get("variables") or ())]
        view = view.whole if {*map(canonical, named)} & {*view.counters} else view
        with nullcontext(ax) if ax else _new_axes(projection(view, **options)) as axes:
            draw(axes, view, **options)
        style.legend(axes)
        # The figure is shown later, under the user's settings, and the axes may be theirs.
        axes.figure.findobj(Text)  # makes the first ticks, also of colour bars: others copy them
        for text in axes.findobj(Text):
            text.set_usetex(False)
        return axes

    own, options = inspect.signature(drawn), inspect.signature(draw)
    shown = [*own.parameters.values()][:2] + [*options.parameters.values()][2:]
    vars(drawn)["__signature__"] = own.replace(parameters=shown)
    return functools.update_wrapper(drawn, draw)
