"""Results as NetCDF."""

from pathlib import Path

import numpy as np
import xarray as xr

from sweep.results.view import View
from sweep.store.format import stored_name


def write(view: View, group: str | None, path: Path) -> None:
    """One group, or by default all."""
    if group is None:
        nodes = view.tree.subtree
        groups = {None if n.is_root else n.name: n.to_dataset(inherit=False) for n in nodes}
    else:
        groups = {None: view.whole.data(group).assign_attrs(view.tree.attrs)}
    try:
        for name, data in groups.items():
            _plain(view, data).to_netcdf(path, "a" if name else "w", group=name, engine="netcdf4")
    except (RuntimeError, PermissionError) as error:
        if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
            raise
        # The library hides why a write failed, and keeps the file open. A write of ours will tell.
        with path.open("ab") as file:
            try:
                file.write(bytes(2**20))
            finally:
                file.truncate(0)
        raise OSError(str(error)) from error


def _plain(view: View, data: xr.Dataset) -> xr.Dataset:
    """NetCDF has no complex numbers, so those arrays are written as two."""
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
            real, imag = (stored_name(f"{name}_{part}", view.axes) for part in ("real", "imag"))
            data = data.drop_vars([name]).assign({real: array.real, imag: array.imag})
    # The large arrays are written a chunk at a time.
    large = {
        name: array.chunk({k: chunks.get(k, -1) for k in array.dims})
        for name, array in data.items()
        if array.size > 2**20
    }
    return data.assign(large)
