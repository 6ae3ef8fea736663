"""How cells are integrated. docs/study-file.md says what each option means."""

from dataclasses import dataclass
from typing import Literal

Method = Literal["auto", "rk4", "dop853", "stiff"]

FIXED_T_END = 10_000.0
"""Where a cell may not stop early and no t_end is given."""


@dataclass(frozen=True)
class Options:
    t_end: float | None = None
    dt: float | None = None
    tolerance: float = 1e-6
    method: Method = "auto"
    max_steps: int = 20_000_000
    escape: float | None = None
    stop_early: bool = True
