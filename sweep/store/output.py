"""The output folder of a study: what it holds, who may write to it, and clearing it."""

import json
import os
import re
import shutil
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

from sweep.errors import RunError, StudyError
from sweep.store import earlier, lock
from sweep.store.drawings import Drawings
from sweep.store.files import Files, is_url
from sweep.store.format import DATA, FORMAT_VERSION
from sweep.store.scratch import Scratch


class Output:
    """A folder or an fsspec URL that holds ``data.zarr`` and what is drawn from it."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.shown = os.fspath(location).replace(os.sep, "/")  # as in the names joined to it
        if folder := re.fullmatch(r"(?:file|local)://(?:localhost(?=/))?(.*)", self.shown, re.S):
            location = url2pathname(folder[1])
        self.local = not is_url(os.fspath(location))
        self.root = Path(location).expanduser().resolve().as_posix() if self.local else self.shown
        self.root = self.root.rstrip("/")
        self.data = f"{self.root}/{DATA}"
        try:
            self.files = Files(self.root)
        except (ImportError, ValueError) as error:
            raise StudyError(
                f"{error}. Install its package, or use a folder.", self.shown
            ) from None
        self.drawings = Drawings(self.root)

    @classmethod
    def existing(cls, location: str | os.PathLike[str]) -> "Output":
        """The output at ``location``, which may also be the store itself."""
        output = cls(location)
        if output.files.is_file(f"{output.root}/zarr.json"):
            data = output.root
            output = cls(data.rpartition("/")[0] or "/")
            output.data = data
        if output.attributes() is None:
            problem = f"it holds no results ({DATA}). Give the folder that a run wrote to."
            raise StudyError(problem, file=os.fspath(location))
        return output

    def __reduce__(self) -> tuple[Any, ...]:
        """For a worker, which has the same results but its own connection to them."""
        return Output.existing, (self.data,)

    def attributes(self) -> dict[str, Any] | None:
        """The root attributes of the store, or None if there is no store."""
        try:
            attributes = json.loads(self.files.read(f"{self.data}/zarr.json"))["attributes"]
            version = int(attributes["format_version"])
        except (FileNotFoundError, NotADirectoryError):
            if all(name.endswith(".partial") for name in self.files.below(self.data)):
                return None
            raise self._foreign() from None
        except (ValueError, KeyError, TypeError):
            raise self._foreign() from None
        except OSError as error:
            raise RunError(
                f"{self.shown}: it cannot be read: {error}. Check the path and the access rights."
            ) from error
        if version > FORMAT_VERSION:
            raise StudyError(
                f"it has format version {version}, and this sweep reads up to {FORMAT_VERSION}. "
                "Upgrade sweep, or use another folder.",
                file=self.data,
            )
        return dict(attributes)

    def _foreign(self) -> StudyError:
        problem = "sweep did not write this, or its zarr.json is damaged. It is left as it is."
        return StudyError(f"{problem} Move it away, or choose another `out`.", file=self.data)

    def check_room(self, needed: int, reusing: bool) -> None:
        """A run that is ``reusing`` the store has its room too."""
        if not self.local:
            return
        folder = next(path for path in (Path(self.root), *Path(self.root).parents) if path.exists())
        if not folder.is_dir():
            raise StudyError(f"{folder} is a file. Choose a folder with `out`.", file=self.shown)
        free = shutil.disk_usage(folder).free
        if needed > free and (not reusing or needed > free + self.files.size(self.data)):
            raise StudyError(
                f"the results may take {needed / 1e9:,.1f} GB, and {folder} has "
                f"{free / 1e9:,.1f} GB free. Use fewer points, or another disk with `out`.",
                "sweep",
            )

    def locked(self) -> AbstractContextManager[lock.Lease]:
        return lock.locked(self.root, self.shown)

    def tidy(self) -> None:
        """Remove what a killed write left, and damaged metadata, which zarr cannot pass over."""
        if self.local:
            earlier.recover(self.root)
        if self.attributes() is None:  # working files without their store may be another study's
            Scratch(self.data, "").clear()
        for path in self.files.below(self.data):
            try:
                if path.endswith("/zarr.json"):
                    json.loads(self.files.read(path))
            except ValueError:
                self.files.remove(path)
            if path.endswith(".partial"):
                self.files.remove(path)

    def clear(self) -> None:
        """Remove the results. The root metadata goes last, so a crash leaves a known store."""
        self.drawings.clear()
        Scratch(self.data, "").clear()
        for path in self.files.within(self.data):
            if not path.endswith("/zarr.json"):
                self.files.remove_all(path)
        self.files.remove(f"{self.data}/zarr.json")
