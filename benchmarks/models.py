"""The models that are timed, each swept over one parameter."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

import sweep
from kernels import table
from sweep.dynamics.settle import settle
from sweep.systems.kinds import system_of


@dataclass
class Case:
    tables: dict[str, Any]
    swept: str
    ends: tuple[float, float]
    t_end: float

    def study(self, cells: int, **options: Any) -> sweep.Study:
        axis = {self.swept: np.linspace(*self.ends, cells)}
        options = {"t_end": self.t_end, "stop_early": False} | options
        return sweep.Study(self.tables | {"sweep": axis, "integrate": options})

    @functools.cached_property
    def start(self) -> np.ndarray:
        study = self.study(2)
        return study.grid.cells(study.model.names)[0]

    @functools.cached_property
    def source(self) -> str:
        """The field as a peer's user would write it: Python, with fixed parameters as literals."""
        resolved = self.study(2).to_dict()
        fixed = {k: v for k, v in resolved["parameters"].items() if k != self.swept}
        lines = [f"{k} = {v}" for k, v in (fixed | resolved["definitions"]).items()]
        lines.append(f"return ({', '.join(resolved['equations'].values())},)")
        body = "".join(f"    {line}\n" for line in lines).replace("^", "**")
        return f"def field(t, {', '.join(resolved['equations'])}, {self.swept}):\n{body}"

    def field(self, library: Any) -> Any:
        """field(t, *state, parameter), on the functions of numpy, math, JAX or heyoka."""
        names = {name: getattr(library, name) for name in ("sin", "cos", "tanh", "cosh", "exp")}
        exec(self.source, names)
        return names["field"]

    def ours(self, cells: int, detected: bool = False, **options: Any) -> Any:
        """A function that integrates to t_end, and gives the final states and the steps accepted.

        It calls the kernel as a task does, with reductions and error control. If ``detected``, it
        runs the task's whole loop, verdicts included.
        """
        study = self.study(cells, **options)
        assert study.tables.integrate
        stepping = study.tables.integrate.stepping()
        evolution = system_of(study.model).evolution(stepping)
        x, p = study.grid.cells(study.model.names), study.grid.cells(study.model.parameters)

        @np.errstate(all="ignore")
        def work() -> tuple[np.ndarray, float]:
            if detected:
                return settle(evolution, x, p)["final"], 0.0
            batch, flow = evolution.start(x, p), evolution.steady
            batch.table[:, table.STOP], batch.table[:, table.BUDGET] = stepping.t_end, 1e12
            batch.block("floor")[:] = np.where(flow.structure.relative, 0.0, batch.size)
            flow.stepper.advance(batch.table)
            return batch.x, batch.table[:, table.TAKEN].sum()

        return work


def _community(n: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    matrix = random.normal(0, 0.25, (n, n))
    matrix = matrix - matrix.T + 0.02 * random.random((n, n)) + 0.05 * np.eye(n)
    equations = {
        f"x{i}": (
            f"x{i}*(r*{matrix[i].sum():.4f} - "
            f"({' + '.join(f'{matrix[i, j]:.4f}*x{j}' for j in range(n))}))"
        )
        for i in range(n)
    }
    return {
        "equations": equations,
        "initial": dict(zip(equations, random.uniform(0.7, 1.3, n), strict=True)),
    }


def cascade(tiers: int) -> dict[str, Any]:
    """Enzyme cycles in a row, each switched on by the last: 4 * tiers + 1 variables.

    Binding is some ten thousand times as fast as the signal's travel.
    """
    fluxes, rates = {}, {"on0": "signal*(1 - on0) - 0.1*on0 - bind1 + make1"}
    for k in range(1, tiers + 1):
        fluxes |= {
            f"bind{k}": f"{1e4 * (1 + k % 3)}*on{k - 1}*off{k} - 2e4*up{k}",
            f"make{k}": f"{3 + k % 4}*up{k}",
            f"catch{k}": f"1e4*on{k}*(0.5 - down{k}) - 1e4*down{k}",
            f"undo{k}": f"{1 + k % 2}*down{k}",
        }
        onward = f" - bind{k + 1} + make{k + 1}" * (k < tiers)
        rates |= {
            f"off{k}": f"undo{k} - bind{k}",
            f"up{k}": f"bind{k} - make{k}",
            f"on{k}": f"make{k} - catch{k}{onward}",
            f"down{k}": f"catch{k} - undo{k}",
        }
    start = {name: float(name.startswith("off")) for name in rates}
    return {"equations": rates, "definitions": fluxes, "initial": start}


_PENDULUM = {
    "equations": {"theta": "w", "w": "-0.5*w - sin(theta) + F*cos(2*t/3)"},
    "initial": {"theta": 0.2, "w": 0.1},
    "forcing_period": "3*pi",
}
_MORRIS_LECAR = {
    "equations": {
        "v": "I - 0.5*(v + 0.5) - 2*w*(v + 0.7) - 0.5*(1 + tanh((v + 0.01)/0.15))*(v - 1)",
        "w": "1.15*(0.5*(1 + tanh((v - 0.1)/0.145)) - w)*cosh((v - 0.1)/0.29)",
    },
    "initial": {"v": 0.14, "w": 0.3},
}
_LORENZ = {
    "equations": {"x": "10*(y - x)", "y": "rho*x - y - x*z", "z": "x*y - 8/3*z"},
    "initial": {"x": 1, "y": 1, "z": 20},
}

CASES = {
    "ratio-dependent": Case(
        {"model": "rosenzweig_macarthur_antipredator"}, "delta", (0.005, 0.018), 500
    ),
    "Allee": Case(
        {"model": "allee_antipredator", "initial": {"x": 14, "y": 3.5}}, "eta", (0.1953, 0.196), 100
    ),
    "two-prey": Case({"model": "two_prey_one_predator"}, "delta", (0.003, 0.03), 200),
    "driven pendulum": Case(_PENDULUM, "F", (0.5, 0.95), 100),
    "Morris-Lecar": Case(_MORRIS_LECAR, "I", (0.078, 0.083), 50),
    "Lorenz": Case(_LORENZ, "rho", (26, 30), 5),
    "20 species": Case(_community(20), "r", (0.9, 1.1), 50),
}
