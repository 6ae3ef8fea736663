"""The findings of [sensitivity]: how likely each outcome is, and which parameters matter."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.analyses.sensitivity.quantities import (
    leading,
    quantity_words,
    ranking,
    sampled_outcomes,
    sensitivities,
)
from sweep.errors import listed
from sweep.flags import Reason
from sweep.numerics.sensitivity import MOST_MISSING
from sweep.report.advice import explained
from sweep.report.blocks import Block, Section, Table, counted, number, share, shortened, span
from sweep.results.view import View

_MOST_QUANTITIES = 6
_MOST_NAMED = 6


def sections(view: View) -> Iterator[Section]:
    data, reasons = sensitivities(view), view.array(view.data("samples"), "reason")
    rows = [
        [outcome.words(view), share(p), f"{share(max(low, 0))} to {share(min(high, 1))}"]
        for outcome, p, low, high in zip(
            sampled_outcomes(data),
            *(data[f"probability{end}"].values for end in ("", "_low", "_high")),
            strict=True,
        )
    ]
    order = np.argsort(-data["probability"].values, kind="stable")
    blocks: list[Block] = [
        shortened(["outcome", "share of the ranges", "95% interval"], [rows[k] for k in order])
    ]
    counts = np.bincount(reasons.values.ravel())
    blocks += [
        f"{counted(count, 'run')} of {reasons.size:,} {explained(view, 'sensitivity', reason)}"
        for reason, count in enumerate(counts.tolist())
        if count and reason != Reason.NONE
    ]
    yield Section(f"Outcomes of {2 * len(reasons):,} points in the ranges", blocks)
    yield Section("Sensitivity", list(_measures(view, data)), list(_ranks(view, data)))


def _ranks(view: View, data: xr.Dataset) -> Iterator[Table]:
    called, rows = np.array([_called(view, name) for name in data["parameter"].values]), []
    for quantity in leading(view, data, _MOST_QUANTITIES):
        own = data.sel(quantity=quantity)
        order, gaps = ranking(own), share(float(own["missing"]))
        doubt = " (the first is not certain)" * bool(len(_rivals(own, order)))
        names = ", ".join(called[order][:_MOST_NAMED])
        rows.append([quantity_words(view, quantity), names + doubt, gaps])
    if rows:
        yield Table(["", "depends most on, in order", "runs without a value"], rows)


def _measures(view: View, data: xr.Dataset) -> Iterator[Block]:
    called = [_called(view, name) for name in data["parameter"].values.tolist()]
    shown = leading(view, data, _MOST_QUANTITIES)
    for quantity in shown:
        own, words = data.sel(quantity=quantity), quantity_words(view, quantity)
        order = ranking(own)
        gaps = f" It has no value in {share(float(own['missing']))} of the runs, which are left out"
        gaps += ": too many for Sobol indices." if own["missing"] > MOST_MISSING else "."
        yield (
            f"For {words}, {_first(own, called, order)}. Over the ranges it is "
            f"{number(float(own['mean']), 4)} ± {number(float(own['deviation']), 2)}."
            + gaps
            * bool(own["missing"] > 0)
        )
        rows = [
            [
                called[k],
                *(_estimate(own.isel(parameter=k), m) for m in ("total", "first_order", "prcc")),
                number(float(own["elasticity"][k].round(5)), 4),
            ]
            for k in order
        ]
        yield shortened(["", "total", "first order", "rank correlation", "elasticity"], rows)
    if shown:
        base = zip(called, data["base"].values, strict=True)
        yield (
            "The first-order index is the share of the variance that a parameter explains alone, "
            "and the total index the share in which it has a part. The partial rank correlation "
            "gives the direction. Intervals are 95%. The elasticity is the relative change for a "
            f"relative change of the parameter, at {listed(f'{k} = {number(v)}' for k, v in base)}"
            "; there is none where the quantity is zero or jumps."
        )
    void = data["prcc"].isnull().all("parameter")
    for chosen, words in (
        (void & (data["missing"] > MOST_MISSING), "Not ranked, for lack of values"),
        (void & (data["missing"] <= MOST_MISSING), "Not ranked, since they do not vary"),
        (~void & ~data["quantity"].isin(shown), "Also in the group `sensitivity`"),
    ):
        if others := data["quantity"].values[chosen.values].tolist():
            more = f", and {len(others) - _MOST_NAMED} more" * (len(others) > _MOST_NAMED)
            yield f"{words}: {', '.join(others[:_MOST_NAMED])}{more}."


def _rivals(own: xr.Dataset, order: np.ndarray) -> np.ndarray:
    """The parameters whose intervals overlap that of the first."""
    measure = "total" if own["total"].notnull().any() else "prcc"
    low, high = (own[f"{measure}_{end}"].values[order] for end in ("low", "high"))
    return np.asarray(order[1:][np.maximum(-low, high)[1:] >= max(low[0], -high[0], 0.0)])


def _first(own: xr.Dataset, called: list[str], order: np.ndarray) -> str:
    rivals = [called[k] for k in _rivals(own, order)[:_MOST_NAMED]]
    doubt = f", but it takes more samples to tell it from {listed(rivals)}" if rivals else ""
    return f"{called[order[0]]} ranks first{doubt}"


def _called(view: View, name: str) -> str:
    return "initial " * (name in view.whole.variables) + view.called(name)


def _estimate(own: xr.Dataset, measure: str) -> str:
    value, low, high = (round(float(own[measure + end]), 3) for end in ("", "_low", "_high"))
    return "none" if np.isnan(value) else f"{value + 0.0:.3f} ({span(low, high)})"
