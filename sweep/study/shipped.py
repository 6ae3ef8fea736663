"""The study files that come with the package."""

from pathlib import Path


def shipped_studies() -> dict[str, Path]:
    # A wheel has them inside the package; a checkout has them at its top.
    packaged = Path(__file__).with_name("examples")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "studies"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
