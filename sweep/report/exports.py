"""Results in other formats: tables as CSV and LaTeX, and everything as NetCDF."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import RunError, StudyError, did_you_mean
from sweep.model import names
from sweep.report.blocks import Formula
from sweep.report.closed_forms import statements
from sweep.report.invasion import r0_formulas
from sweep.results.view import Results, View

# Each table's group, and the dimensions besides the grid's that make its rows.
_TABLES = {
    "bifurcations": ("bifurcations", ("point",)),
    "equilibria": ("equilibria", ("equilibrium",)),
    "basins": ("basins", ("attractor",)),
    "grid": ("", ()),
    "hopf": ("hopf", ("point",)),
    "branches": ("branches", ("branch", "node")),
    "regions": ("regions", ("region",)),
    "outputs": ("outputs", ("output",)),
    "sensitivity": ("sensitivity", ("quantity", "parameter")),
    "probabilities": ("sensitivity", ("outcome",)),
    "conditions": ("equilibria", ()),
}
_SPREAD = ("variable", "parameter", "mode", "coefficient", "end")  # each entry gets a column
_PRESENT = {"equilibria": "stability", "branches": "stability", "basins": "kind"}
_IN_PAPERS = re.compile(
    r"kind|regime|state_|type|stability|eigenvalues|period|fraction|lyapunov_c|criticality|m(in|ax)imum"
    r"|region|(stable_)?(equilibria|cycles)|r0|output|mean$|peak|quantity|parameter$|outcome"
    r"|(first_order|total|prcc|elasticity)$|probability"
)
_MOST_LATEX_ROWS = 2000
_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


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
        ``basins``, ``outputs``, ``sensitivity``, ``probabilities``, or as LaTeX only, the
        ``conditions`` in closed form. By default the one that the file is named after, or else
        the grid; NetCDF gets all groups.
    """
    view, path = View(results), Path(path)
    available = [name for name, (group, _) in _TABLES.items() if view.has(group)]
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".tex", ".nc"):
        raise StudyError("its name must end in .csv, .tex or .nc.", file=str(path))
    if path.exists():
        raise StudyError("it exists, and is left as it is. Choose another name.", file=str(path))
    if table is None and suffix != ".nc":
        table = next(
            name for name in (path.stem, "grid", *available, "") if name in available or not name
        )
    if table is not None and table not in available:
        raise StudyError(f"these results have no table '{table}'. {did_you_mean(table, available)}")
    if table == "conditions" and suffix != ".tex":
        raise StudyError("the conditions are formulas. Give a name ending in .tex.", file=str(path))

    partial = path.with_name(f"{path.name}.partial")
    try:
        if suffix == ".nc":
            _netcdf(view, table, partial)
        elif table == "conditions":
            partial.write_text(_conditions(view), encoding="utf-8")
        elif suffix == ".tex":
            partial.write_text(_latex(view, str(table)), encoding="utf-8")
        else:
            for part, frame in enumerate(_frames(view, str(table))):
                frame.to_csv(partial, index=False, mode="a" if part else "w", header=not part)
        return partial.replace(path)
    except OSError as error:
        raise RunError(
            f"{path}: {error.strerror or error}. Choose a folder that you can write to."
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def _frames(view: View, table: str) -> Iterator[pd.DataFrame]:
    """The table, a slab of the grid at a time, with flags as words."""
    group, own = _TABLES[table]
    data = view.data(group)
    wide = () if group == "sensitivity" else _SPREAD
    data = data[
        [
            name
            for name, array in data.items()
            if name != "label" and {*array.dims} <= {*view.axes, *own, *wide}
        ]
    ]
    for slab in view.slabs(data):
        rows = [*(name for name in view.axes if name in slab.dims), *own]
        like = xr.DataArray(np.zeros([slab.sizes[name] for name in rows]), dims=rows)
        columns: dict[str, Any] = {
            name: slab[name].broadcast_like(like).transpose(*rows).values.ravel() for name in rows
        }
        for name, array in slab.items():
            spread = [dimension for dimension in array.dims if dimension in wide]
            values = array.broadcast_like(like).transpose(*rows, *spread).values
            if "flag_meanings" in array.attrs:
                values = np.array(array.attrs["flag_meanings"].split())[values]
            for k, entry in enumerate(slab[spread[0]].values.tolist() if spread else [None]):
                column = (
                    str(name)
                    if entry is None
                    else entry
                    if name == "parameters"
                    else f"{name}_{entry}"
                )
                columns[column] = (values[..., k] if spread else values).ravel()
        frame = pd.DataFrame(columns)
        yield frame[frame[_PRESENT[table]] != "absent"] if table in _PRESENT else frame


def _escaped(text: str) -> str:
    return re.sub(
        r"[\\~^#$%&_{}<>|]",
        lambda m: _SPECIAL.get(m[0], f"${m[0]}$" if m[0] in "<>|" else f"\\{m[0]}"),
        text,
    )


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _escaped(value.replace("_", " "))
    if pd.isna(value):
        return ""
    digits = f"{value.real + 0.0:.6g}" + (f" {value.imag:+.6g}i" if value.imag else "")
    return (
        "$"
        + re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", digits).replace("inf", r"\infty")
        + "$"
    )


def _latex(view: View, table: str) -> str:
    """The columns that a paper would show. It needs the package booktabs."""
    frames = []
    for frame in _frames(view, table):
        frames.append(frame)
        if sum(map(len, frames)) > _MOST_LATEX_ROWS:
            raise StudyError(
                f"the table has over {_MOST_LATEX_ROWS:,} rows: too many for a paper. Use .csv."
            )
    frame = pd.concat(frames).replace("", np.nan)
    varied = {*view.axes, *view.study.get("continuation", {}).get("ranges", ())}
    kept = [
        name
        for name in frame
        if (name in varied or _IN_PAPERS.match(name)) and (frame[name].notna().any() or frame.empty)
    ]

    def heading(name: str) -> str:
        stem, _, variable = name.partition("_")
        if name in varied and view.axes.get(name, name) == name:
            return f"${names.latex(name)}$"
        if variable in view.variables:
            return f"{stem.replace('state', '')} ${names.latex(variable)}$".strip()
        return rf"$\lambda_{{{int(variable) + 1}}}$" if stem == "eigenvalues" else _cell(name)

    def line(cells: Any) -> str:
        return "    " + " & ".join(cells) + r" \\"

    lines = [
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{_escaped(' '.join(view.study['title'].split()))}}}",
    ]
    lines += [
        rf"  \begin{{tabular}}{{{'l' * len(kept)}}}",
        r"    \toprule",
        line(map(heading, kept)),
        r"    \midrule",
    ]
    lines += [line(map(_cell, row)) for row in frame[kept].itertuples(index=False)]
    return "\n".join([*lines, r"    \bottomrule", r"  \end{tabular}", r"\end{table}", ""])


def _displayed(formula: Formula) -> str:
    """Inline mathematics, since TeX breaks only that across lines."""
    return rf"\begin{{flushleft}} $\displaystyle {formula.latex}$ \end{{flushleft}}"


def _conditions(view: View) -> str:
    blocks = [*statements(view), *r0_formulas(view)]
    if not any(isinstance(block, Formula) for block in blocks):
        raise StudyError("there are no closed forms. Raise algebra_seconds under [equilibria].")
    lines = (_displayed(b) if isinstance(b, Formula) else _escaped(str(b)) for b in blocks)
    return "\n".join(["% It needs the package amsmath.", *lines, ""])


def _netcdf(view: View, table: str | None, path: Path) -> None:
    """NetCDF has no complex numbers, so those arrays are written as two."""

    def plain(data: xr.Dataset) -> xr.Dataset:
        chunks = {
            k: v
            for array in data.values()
            for k, v in array.encoding.get("preferred_chunks", {}).items()
        }
        data = data.drop_encoding()
        for name, array in list(data.variables.items()):
            if "flag_values" in array.attrs:  # CF asks for the variable's own type
                flags = np.array(array.attrs["flag_values"], array.dtype)
                data[name] = data[name].assign_attrs(flag_values=flags)
            elif array.dtype.kind == "c":
                data = data.drop_vars([name]).assign(
                    {f"{name}_real": array.real, f"{name}_imag": array.imag}
                )
        # The large arrays are written a chunk at a time.
        large = {
            name: array.chunk({k: chunks.get(k, -1) for k in array.dims})
            for name, array in data.items()
            if array.size > 2**20
        }
        return data.assign(large)

    if table is not None:
        plain(view.data(_TABLES[table][0]).assign_attrs(view.tree.attrs)).to_netcdf(
            path, engine="h5netcdf"
        )
        return
    for node in view.tree.subtree:
        group = None if node.is_root else node.name
        plain(node.to_dataset(inherit=False)).to_netcdf(
            path, "a" if group else "w", group=group, engine="h5netcdf"
        )
