"""The quantities that [sensitivity] ranks, as figures and findings read them."""

import numpy as np
import xarray as xr

from sweep.flags import Regime
from sweep.results.outcomes import Outcome
from sweep.results.view import View


def sensitivities(view: View) -> xr.Dataset:
    """In memory, under the arrays' own names."""
    data = view.data("sensitivity").compute()
    return data.rename({name: str(name).rstrip("_") for name in {*data, *data.dims}})


def leading(view: View, data: xr.Dataset, most: int) -> list[str]:
    """The quantities most worth showing: those that the study names, or a few of each kind."""
    varying = data["quantity"].values[data["prcc"].notnull().any("parameter").values].tolist()
    if view.study["sensitivity"].get("quantities"):
        return list(varying[:most])
    wanted = [
        "r0",
        *(f"{s} {x}" for x in view.study.get("outputs", ()) for s in ("mean", "peak")),
        "extinction" if "extinction" in varying else f"extinct {view.variables[0]}",
        *(f"mean {x}" for x in view.variables),
        "period",
    ]
    return [name for name in wanted if name in varying][:most]


def ranking(measures: xr.Dataset) -> np.ndarray:
    """The parameters of one quantity, the most influential first."""
    size = measures["total"] if measures["total"].notnull().any() else abs(measures["prcc"])
    return np.argsort(-np.nan_to_num(size.values), kind="stable")


def quantity_words(view: View, quantity: str) -> str:
    statistic, _, name = quantity.partition(" ")
    if not name:
        return {"r0": "R0", "extinction": "extinction of any species"}.get(quantity, quantity)
    words = {"extinct": "extinction of", "peak_time": "time of the peak of"}
    return f"{words.get(statistic, statistic)} {view.called(name)}"


def sampled_outcomes(data: xr.Dataset) -> list[Outcome]:
    variables = data["variable"].values
    return [
        Outcome(Regime(regime), tuple(map(str, variables[extinct])))
        for regime, extinct in zip(data["regime"].values, data["extinct"].values, strict=True)
    ]
