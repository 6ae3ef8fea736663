"""Models and helpers that several tests use."""

import re
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from sweep.report.findings import findings
from sweep.results.view import View

ROOT = Path(__file__).parents[1]
FLAGSHIP = ROOT / "studies/delta_hopf.toml"
RATIO = "rosenzweig_macarthur_antipredator"
ALLEE = "allee_antipredator"
SMALL = {"model": RATIO, "sweep": {"delta": [0.001, 0.011, 0.026]}, "integrate": {}}

LORENZ = {"x": "sigma*(y - x)", "y": "rho*x - y - x*z", "z": "x*y - beta*z"}
ROSSLER = {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}
HOPF = {"x": "mu*x - y + s*x*(x^2 + y^2)", "y": "x + mu*y + s*y*(x^2 + y^2)"}
PENDULUM = {
    "equations": {"theta": "w", "w": "-0.1*w + T - sin(theta)"},
    "variables": {"theta": {"wrap": "2*pi"}},
}
DUFFING = {
    "equations": {"x": "v", "v": "-0.08*v - x^3 + A*cos(t)"},
    "parameters": {"A": 0.2},
    "forcing_period": "2*pi",
}


def populations(**equations):
    """The tables of a model whose variables are all nonnegative."""
    return {
        "equations": equations,
        "variables": {name: {"nonnegative": True} for name in equations},
    }


def plankton(*species):
    """Huisman and Weissing's (1999) chemostat. A species is 3 half-saturations, 3 quotas."""
    rates = {f"N{k}": f"N{k}*(m{k} - D)" for k in range(len(species))}
    for j, supply in enumerate(("S", 10, 14)):
        uptake = " + ".join(f"{own[3 + j]}*m{k}*N{k}" for k, own in enumerate(species))
        rates[f"R{j}"] = f"D*({supply} - R{j}) - ({uptake})"
    growth = (", ".join(f"R{j}/({own[j]} + R{j})" for j in range(3)) for own in species)
    return {
        "equations": rates,
        "definitions": {f"m{k}": f"min({limits})" for k, limits in enumerate(growth)},
        "variables": {
            name: {"nonnegative": True, "bounds": [0, 300 if "N" in name else 20]} for name in rates
        },
    }


def words(flags):
    """The meaning of each value of a flag array, by its CF attributes."""
    meanings = dict(
        zip(flags.attrs["flag_values"], flags.attrs["flag_meanings"].split(), strict=True)
    )
    return np.vectorize(meanings.get)(flags.values).tolist()


def dop853(field, start, t_end, **options):
    options = {"rtol": 1e-12, "atol": 1e-14} | options
    return solve_ivp(field, (0, t_end), start, method="DOP853", **options)


def ratio_dependent_equilibrium(delta, alpha, beta=0.79, gamma=0.5):
    """E2 of Djakaria, Gaib and Resmawan (2021), and the trace of the Jacobian there."""
    x = (beta - alpha * beta + alpha * gamma) / (beta - alpha * delta)
    y = x * (beta - gamma - delta) / (gamma + delta - alpha * delta)
    return x, y, -x + (alpha - beta) * x * y / (x + y) ** 2


def store_bytes(folder):
    """Every file of a store, by name."""
    data = Path(folder, "data.zarr")
    return {
        str(path.relative_to(data)): path.read_bytes() for path in data.rglob("*") if path.is_file()
    }


def everything(points):
    """A study with every analysis, over ``points`` values of delta."""
    return {
        "title": "All of it",
        "model": RATIO,
        "sweep": {"delta": {"from": 0.004, "to": 0.06, "points": points}, "y": [0.15, 0.3]},
        "integrate": {"t_end": 3000},
        "equilibria": {"algebra_seconds": 0},
        "lyapunov": {"function": "(x - x_star)^2 + (y - y_star)^2", "samples": 100},
        "trajectories": {"t_end": 50, "points": 11},
        "orbit_diagram": {"points": 2},
        "basins": {},
        "continuation": {"ranges": {"delta": [0.015, 0.06]}},
    }


def summary(results):
    """The findings as one text."""
    sections = findings(View(results))
    return " ".join(str(part) for section in sections for part in (section.title, *section.blocks))


def in_units(study, pace, units):
    """The same model with time and each variable multiplied: by numbers, or by parameters."""
    unit = dict(zip(study["equations"], units, strict=True))

    def scaled(text):
        text = re.sub(rf"\b({'|'.join(unit)})\b", lambda name: f"({name[1]}/{unit[name[1]]})", text)
        return re.sub(r"\bt\b", f"({pace}*t)", text)

    rates = {x: f"{pace}*{unit[x]}*({scaled(rate)})" for x, rate in study["equations"].items()}
    starts = {x: f"{start}*{unit[x]}" for x, start in study["initial"].items()}
    period = (
        {"forcing_period": f"({study['forcing_period']})/{pace}"}
        if "forcing_period" in study
        else {}
    )
    return study | period | {"equations": rates, "initial": starts}
