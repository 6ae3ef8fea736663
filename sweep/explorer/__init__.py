"""The notebook explorer. Only `widget` and `canvas` need the optional packages."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING

from sweep.errors import listed
from sweep.results.view import Results

if TYPE_CHECKING:
    from sweep.explorer.widget import Explorer


def explore(results: Results, at: Mapping[str, float] | None = None) -> "Explorer":
    """Explore results in Jupyter: click a cell of the map to see its orbit and its equilibria.

    Parameters
    ----------
    results
        What `sweep.run` or `sweep.open` returned. Only what is shown is read.
    at
        Values of swept names. The explorer opens at the nearest cell.

    Returns
    -------
    Explorer
        It shows itself as the last line of a notebook's cell. Its one method, ``study()``, gives
        the `Study` of what is on screen.

    Raises
    ------
    ModuleNotFoundError
        If the extra ``explore`` is not installed.
    """
    if missing := [name for name in ("ipympl", "ipywidgets") if not find_spec(name)]:
        raise ModuleNotFoundError(
            f"the explorer needs {listed(missing)}. In sweep's folder, run: "
            'pip install ".[explore]". Then start Jupyter again.',
            name=missing[0],
        )
    from sweep.explorer.scene import Scene
    from sweep.explorer.widget import Explorer

    return Explorer(Scene(results, at))
