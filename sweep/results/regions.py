"""The regions of a parameter plane, as figures and findings use them."""

from dataclasses import dataclass

import numpy as np

from sweep.flags import EquilibriumType, PortraitLine, Stability
from sweep.results.view import View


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
    frame: np.ndarray
    line_kind: np.ndarray
    period: np.ndarray
    lines: np.ndarray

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
        remarks = {
            "not uniform: some border is missing": not self.uniform,
            "some orbits do not settle on these: chaos, a torus or a slow approach": self.unsettled,
        }
        return "; ".join(words for words, holds in remarks.items() if holds)


def _counted(count: int, noun: str) -> str:
    plural = noun.replace("equilibrium", "equilibria") if "equilibrium" in noun else f"{noun}s"
    return f"{count} {noun if count == 1 else plural}"


def regions(view: View) -> list[Region]:
    data, names = view.data("regions").compute(), view.model_and_grid[0].parameters
    arrays = [np.asarray(view.array(data, name)) for name in list(Region.__annotations__)[1:]]
    return [
        Region(number, dict(zip(names, p.tolist(), strict=True)), *rest)
        for number, (p, *rest) in enumerate(zip(*arrays, strict=True), 1)
    ]
