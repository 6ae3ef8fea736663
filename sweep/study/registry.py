"""The analyses that are registered, by the names of their tables."""

import pkgutil

from sweep.analyses import TABLES
from sweep.study.analysis import Analysis

ANALYSES: dict[str, type[Analysis]] = {
    name: pkgutil.resolve_name(f"sweep.analyses.{place}") for name, place in TABLES.items()
}
