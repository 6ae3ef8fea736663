"""Results in other formats: tables as CSV and LaTeX, and everything as NetCDF."""

import difflib
import os
import re
import uuid
from contextlib import suppress
from pathlib import Path

from sweep.errors import RunError, StudyError, did_you_mean, located
from sweep.report import latex, netcdf
from sweep.report.tables import Layout, frames, layouts
from sweep.results.view import Results, View

_EXISTS = "it exists, and is left as it is. Choose another name."


def export(results: Results, path: str | os.PathLike[str], table: str | None = None) -> Path:
    """Write results to a new file, in the format that its name ends in.

    Parameters
    ----------
    results
        What `sweep.run` or `sweep.open` returned.
    path
        ``.csv`` or ``.tex`` for one table; ``.nc`` for NetCDF. An existing file is not replaced.
    table
        ``grid``, ``equilibria``, ``bifurcations``, ``hopf``, ``branches``, ``regions``,
        ``basins``, ``outputs``, ``trajectories``, ``orbit_diagram``, ``hysteresis``,
        ``lyapunov``, ``sensitivity``, ``probabilities``, ``samples``, or as LaTeX only, the
        ``conditions`` in closed form. By default the one that the file is named after, or else
        the grid; NetCDF gets all groups.
    """
    view, path, known = View(results), Path(path), layouts()
    available = [name for name, layout in known.items() if view.has(layout.group)]
    suffix = path.suffix.lower()
    with located(file=str(path)):
        if suffix not in (".csv", ".tex", ".nc"):
            raise StudyError("its name must end in .csv, .tex or .nc.")
        if os.path.lexists(path):
            raise StudyError(_EXISTS)
        if table is None and suffix != ".nc":
            table = _named_by(path.stem, known, available)
        if table is not None and table not in available:
            advice = did_you_mean("" if table in known else table, available)
            raise StudyError(f"these results have no table '{table}'. {advice}")
        if table and known[table].formulas and suffix != ".tex":
            raise StudyError(f"the {table} are formulas. Give a name ending in .tex.")

    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if table is None or suffix == ".nc":
            netcdf.write(view, table and known[table].group, partial)
        elif suffix == ".tex":
            text = (
                latex.formulas(own(view))
                if (own := known[table].formulas)
                else latex.table(view, known[table])
            )
            partial.write_text(text, encoding="utf-8")
        else:
            for part, (_, frame) in enumerate(frames(view, known[table])):
                frame.to_csv(partial, index=False, mode="a", header=not part)
        path.touch(exist_ok=False)  # another may have taken the name meanwhile
        return partial.replace(path)
    except FileExistsError:
        raise StudyError(_EXISTS, file=str(path)) from None
    except OSError as error:
        raise RunError(
            f"{path}: {error.strerror or error}. Choose a folder that you can write to, with room."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _named_by(stem: str, known: dict[str, Layout], available: list[str]) -> str:
    """The table of that name; else the default, unless the name suggests another."""
    if (name := "_".join(re.split(r"[\W_]+", stem.lower()))) in known:
        return name
    default, *others = known
    words = {table: known[table].hints for table in others}
    hints = {word: k for k, own in words.items() for word in ((k,) if own is None else own)}
    for word in re.findall(r"[a-z]+", stem.lower()):
        for near in difflib.get_close_matches(word, hints, 1, 0.8):
            if word in known or hints[near] in available:
                raise StudyError(
                    f"its name suggests the table '{hints[near]}'. Give `table`, or name the "
                    f"file after it. {did_you_mean('', available)}"
                )
    return default
