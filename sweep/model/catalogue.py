"""The model files that come with the package."""

from pathlib import Path


def builtin_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}
