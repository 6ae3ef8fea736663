"""The figures and the report beside a store. A file there is ours only as we wrote it."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress

from sweep.store.files import Files

REPORT = "report.html"
LIST = ".written"  # a line for each: its name, a tab, and its digest


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Drawings:
    def __init__(self, root: str) -> None:
        self._root, self._files = root, Files(root)

    def listed(self) -> dict[str, str]:
        """What was drawn, with the digests. Earlier releases kept none."""
        try:
            text = self._files.read(f"{self._root}/{LIST}").decode(errors="replace")
        except (FileNotFoundError, NotADirectoryError):
            return {}
        entries = (line.partition("\t") for line in text.splitlines())
        return {name: digest for name, _, digest in entries if name and ".." not in name}

    def foreign(self, names: Iterable[str]) -> list[str]:
        """The names under which the user has a file: their own, or one that they edited."""
        listed, found = self.listed(), []
        for name in names:
            with suppress(FileNotFoundError, NotADirectoryError):
                if listed.get(name) not in ("", _digest(self._files.read(f"{self._root}/{name}"))):
                    found.append(name)
        return found

    def clear(self) -> None:
        listed = self.listed()
        for name in [*listed.keys() - self.foreign(listed), LIST]:
            self._files.remove(f"{self._root}/{name}")

    def replace(self, contents: Mapping[str, bytes]) -> None:
        """None of the names may be `foreign`. The list comes first, so a crash disowns nothing."""
        self.clear()
        lines = "".join(f"{name}\t{_digest(content)}\n" for name, content in contents.items())
        for name, content in {LIST: lines.encode(), **contents}.items():
            self._files.write_whole(f"{self._root}/{name}", content)


def in_the_way(name: str) -> str:
    return (
        f"{name} is not as sweep wrote it, so it is taken to be yours, and left as it is. "
        "Move it away, or choose another `out`."
    )
