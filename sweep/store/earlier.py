"""The results of a study before it was changed: each in a numbered folder beside the new ones."""

import json
import re
import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sweep.store import drawings
from sweep.store.backend import DAMAGE
from sweep.store.format import DATA, MARKERS
from sweep.store.scratch import WORK

_MOVING = ".moving"  # it gets its number only when all has arrived


def folders(root: str) -> dict[int, Path]:
    """By their numbers, the latest first."""
    named = (re.fullmatch(r"earlier-(\d+)", path.name) for path in Path(root).glob("earlier-*"))
    return dict(sorted(((int(n[1]), Path(root, n[0])) for n in named if n), reverse=True))


def set_aside(root: str) -> Path:
    """Move the store, and all that was made with it, to a new folder. The user's files stay."""
    Path(root, _MOVING).mkdir(exist_ok=True)
    Path(root, DATA).rename(Path(root, _MOVING, DATA))
    return _complete(root)


def recover(root: str) -> None:
    """Complete a move that a crash has cut short."""
    if Path(root, _MOVING, DATA).exists():
        _complete(root)


def _complete(root: str) -> Path:
    for name in (WORK, *drawings.Drawings(root).listed(), drawings.LIST):
        if (source := Path(root, name)).exists():
            (target := Path(root, _MOVING, name)).parent.mkdir(exist_ok=True)
            source.rename(target)
    return Path(root, _MOVING).rename(Path(root, f"earlier-{max(folders(root), default=0) + 1}"))


def carry_over(folder: Path, location: str, owners: Collection[str]) -> None:
    """Copy the array groups of these owners into a new store. Digests will show any damage."""
    source = folder / DATA

    def copy(path: Path) -> None:
        shutil.copytree(path, location / path.relative_to(source), dirs_exist_ok=True)

    for markers in source.glob(f"{MARKERS}/*/zarr.json"):
        with suppress(*DAMAGE):
            facts = json.loads(markers.read_bytes())["attributes"]
            if facts["owner"] not in owners:
                continue
            arrays = [source / path for path in facts["arrays"]]
            group, described = arrays[0].parent, [(a / "zarr.json").read_bytes() for a in arrays]
            names = {
                name for text in described for name in json.loads(text).get("dimension_names", ())
            }
            for path in (*arrays, *filter(Path.is_dir, map(group.joinpath, names)), markers.parent):
                copy(path)
            for path in {group / "zarr.json", source / MARKERS / "zarr.json"} - {
                source / "zarr.json"
            }:
                shutil.copy(path, location / path.relative_to(source))
