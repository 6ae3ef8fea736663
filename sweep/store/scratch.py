"""Working files beside the store. Any of them may be lost or damaged: it is then made again."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.store.files import Files

WORK = ".work"


class Scratch:
    """Numbered sets of arrays, in the folder ``name`` next to the store at ``location``."""

    def __init__(self, location: str, name: str) -> None:
        self._files = Files(location)
        self._folder = f"{location.rpartition('/')[0]}/{WORK}/{name}"

    def read(self, index: int) -> dict[str, Any] | None:
        try:
            # An npz file is a zip file, whose members carry checksums.
            with np.load(io.BytesIO(self._files.read(f"{self._folder}/{index}.npz"))) as arrays:
                return dict(arrays)
        except (FileNotFoundError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
            return None

    def write(self, index: int, arrays: Mapping[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        self._files.write(f"{self._folder}/{index}.npz", buffer.getvalue())

    def clear(self) -> None:
        self._files.remove_all(self._folder.rstrip("/"))
