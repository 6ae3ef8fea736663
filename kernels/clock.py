"""Terms of time alone, computed once for each time at which the field is wanted."""

from typing import Any

from kernels.memory import from_row, load, row, store
from kernels.pack import inline
from kernels.table import STEP, TIME


@inline
def set_clock(
    clock: Any, memory: Any, groups: int, at: Any, c: Any, terms: int, steps: float
) -> None:
    """Store the terms at ``steps`` steps after each lane's time, from row ``terms`` on."""
    for group in range(groups):
        w = from_row(memory, group * at.rows)
        store(w, terms, clock(row(w, TIME) + steps * row(w, STEP), load(w, at.constants, c)))
