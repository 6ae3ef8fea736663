"""Results as NetCDF."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.results.view import View
from sweep.store.format import stored_name


class _Forgiving(io.FileIO):
    """A file that keeps its first error for later. HDF5 cannot close one after a failed write,
    and crashes the process when it tries again at exit.
    """

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def write(view: View, group: str | None, path: Path) -> None:
    """One group, or by default all."""
    if group is None:
        nodes = view.tree.subtree
        groups = {None if n.is_root else n.name: n.to_dataset(inherit=False) for n in nodes}
    else:
        groups = {None: view.data(group).assign_attrs(view.tree.attrs)}
    with _Forgiving(path, "w+") as file:
        for name, data in groups.items():
            target: Any = file
            try:
                _plain(view, data).to_netcdf(
                    target, "a" if name else "w", group=name, engine="h5netcdf"
                )
            finally:
                if file.error:  # it is the cause of any other
                    raise file.error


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
