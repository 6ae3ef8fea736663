"""The regions of a parameter plane, as figures and findings use them."""

from dataclasses import dataclass

import numpy as np

from sweep.errors import StudyError
from sweep.flags import EquilibriumType, PortraitLine, Stability
from sweep.results.view import View

# By the stable equilibria (lines) and stable cycles (columns): none, one, two, more.
_TINTS = [
    ["#E8E8E8", "#FBE8BE", "#F6C98F", "#EFAE7C"],
    ["#DDEEFA", "#D5EFD8", "#E3E8A8", "#D3CB8E"],
    ["#B5D3F0", "#EEDDEE", "#F7CFD3", "#E8B4C4"],
    ["#9FB4E3", "#CDBFE8", "#A9DBD3", "#C2C2B0"],
]


@dataclass(frozen=True)
class Region:
    """The arrays of the group ``regions``, for one region."""

    number: int
    parameters: dict[str, float]
    equilibria: int
    stable_equilibria: int
    cycles: int
    stable_cycles: int
    uniform: bool
    unsettled: bool
    clearance: float
    outline: np.ndarray
    state: np.ndarray
    stability: np.ndarray
    type: np.ndarray
    on_switch: np.ndarray
    frame: np.ndarray
    line_kind: np.ndarray
    period: np.ndarray
    lines: np.ndarray

    @property
    def tint(self) -> str:
        """The same attractors have the same tint in every figure, and in the report."""
        if self.cycles < 0:
            return "#FFFFFF"
        return _TINTS[min(self.stable_equilibria, 3)][min(self.stable_cycles, 3)]

    @property
    def rings(self) -> list[np.ndarray]:
        parts = np.split(self.outline, np.flatnonzero(np.isnan(self.outline[:, 0])) + 1)
        return [part[:-1] for part in parts if len(part) > 1]

    @property
    def attractors(self) -> str:
        counts = {"equilibrium": self.stable_equilibria, "cycle": self.stable_cycles}
        parts = [_counted(count, f"stable {noun}") for noun, count in counts.items() if count > 0]
        if self.cycles < 0:
            return " and ".join([*parts, "cycles not counted"])
        return " and ".join(parts) or "no stable equilibrium or cycle"

    @property
    def others(self) -> str:
        saddle = np.isin(self.type, (EquilibriumType.SADDLE, EquilibriumType.SADDLE_FOCUS))
        counts = {
            "unstable cycle": (self.line_kind == PortraitLine.UNSTABLE_CYCLE).sum(),
            "saddle": saddle.sum(),
            "unstable equilibrium": ((self.stability == Stability.UNSTABLE) & ~saddle).sum(),
            "non-hyperbolic equilibrium": (self.stability == Stability.NON_HYPERBOLIC).sum(),
            "equilibrium with no Jacobian": (self.stability == Stability.NOT_DIFFERENTIABLE).sum(),
        }
        return ", ".join(_counted(count, noun) for noun, count in counts.items() if count)

    @property
    def remarks(self) -> str:
        resting = {
            word: (self.on_switch & (self.stability == stability)).sum()
            for word, stability in (("stable", Stability.STABLE), ("unstable", Stability.UNSTABLE))
        }
        counts = " and ".join(f"{count} {word}" for word, count in resting.items() if count)
        remarks = {
            f"on a switch: {counts}": bool(counts),
            "not uniform: some border is missing": not self.uniform,
            "some orbits do not settle on these: chaos, a torus or a slow approach": self.unsettled,
        }
        return "; ".join(words for words, holds in remarks.items() if holds)


def _counted(count: int, noun: str) -> str:
    plural = noun.replace("equilibrium", "equilibria") if "equilibrium" in noun else f"{noun}s"
    return f"{count} {noun if count == 1 else plural}"


def regions(view: View) -> list[Region]:
    if not view.has("regions"):
        raise StudyError("there are no regions. Give [continuation] two ranges.")
    data, names = view.data("regions").compute(), view.model_and_grid[0].parameters
    arrays = [np.asarray(view.array(data, name)) for name in list(Region.__annotations__)[1:]]
    return [
        Region(number, dict(zip(names, p.tolist(), strict=True)), *rest)
        for number, (p, *rest) in enumerate(zip(*arrays, strict=True), 1)
    ]
