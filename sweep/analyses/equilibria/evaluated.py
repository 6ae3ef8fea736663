"""The closed forms at the cells of a grid, with the error that rounding gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kernels.table import Flags, Floats
from sweep.errors import StudyError
from sweep.model.expression import Call, Expression, evaluate
from sweep.model.parser import parse
from sweep.results.view import View

_NOISE = 1024 * np.finfo(float).eps  # well beyond rounding, so that a few draws bound that
_DRAWS = 4


def at_cells(view: View, forms: Sequence[Mapping[str, Any]], cells: xr.DataArray) -> xr.Dataset:
    """For each cell and form: its real ``state``, the ``error`` of that, and two flags.

    It is ``defined`` if it has a finite value, real or not. It is ``due`` if it is a real root of
    the equations in the box that was searched. A family of equilibria is neither.
    """
    values: dict[str, Any] = view.values({})
    axes = [name for name in view.axes if name in cells.coords]
    values |= {name: cells[name].broadcast_like(cells).values.reshape(-1, 1) for name in axes}
    values = {name: values[name] for name in view.model_and_grid[0].parameters}
    x = np.full((1 + _DRAWS, cells.size, len(forms), len(view.variables)), np.nan, complex)
    complexes = {name: np.ravel(value) + 0j for name, value in values.items()}
    for k, form in enumerate(forms):
        for i, part in enumerate(form["state"]):
            x[:, :, k, i] = _draws(part["text"], complexes)
    with np.errstate(invalid="ignore"):
        state, error = x[0].real, np.abs(x - x[0]).max(axis=0)
    defined, real = np.isfinite(error).all(axis=2), (np.abs(x[0].imag) <= error).all(axis=2)
    state = np.where((defined & real)[..., None], state, np.nan)
    due = _in_box(view, state, error, values) & _is_root(view, state, error, values)
    due &= _in_piece(view, forms, state, error, values)
    columns = {"state": state, "error": error, "defined": defined, "due": due}
    return xr.Dataset(
        {
            name: (
                (*cells.dims, "form", "variable")[: cells.ndim + column.ndim - 1],
                column.reshape(cells.shape + column.shape[1:]),
            )
            for name, column in columns.items()
        },
        {**cells.coords, "variable": view.variables},
    )


def _draws(text: str, values: Mapping[str, np.ndarray]) -> Any:
    """[draw, cell]: the value, and then with noise on each term, which shows any cancellation."""
    random = np.random.default_rng(0)

    def noisy(tree: Expression) -> Any:
        if not isinstance(tree, Call):
            return evaluate(tree, values)
        parts = [noisy(argument) for argument in tree.arguments]
        if tree.function == "sum":
            noises = np.pad(random.normal(size=(len(parts), _DRAWS, 1)), ((0, 0), (1, 0), (0, 0)))
            parts = [part * (1 + _NOISE * noise) for part, noise in zip(parts, noises, strict=True)]
        return evaluate(Call(tree.function, tuple(parts)), values)

    try:
        return noisy(parse(text, values))
    except (StudyError, TypeError):  # it holds a variable, or a function that takes only reals
        return np.nan


def _known(view: View, x: Floats, values: Mapping[str, Any]) -> dict[str, Any]:
    variables = dict(zip(view.variables, np.moveaxis(x, -1, 0), strict=True))
    return view.reduced.whole.with_definitions({**values, **variables, "t": 0.0})


def _in_box(view: View, x: Floats, error: Floats, values: Mapping[str, Any]) -> Flags:
    """Beyond doubt. A negative species does not count, since some cells leave those out."""
    box, reduced = view.data("equilibria").attrs, view.reduced
    limits = [(v.name, *v.limits) for v in (*reduced.whole.variables, *reduced.model.bounded)]
    limits += zip(box["box_variables"].split(), box["box_low"], box["box_high"], strict=True)
    limits += [(v.name, 0.0, np.inf) for v in reduced.whole.variables if v.species]
    angles = {v.name for v in reduced.whole.variables if v.wrap}
    inside = np.ones(x.shape[:-1], bool)
    for known in (_known(view, x + side * error, values) for side in (-1, 1)):
        for name, low, high in (limit for limit in limits if limit[0] not in angles):
            inside &= (known[name] >= low) & (known[name] <= high)
    return inside


def _in_piece(
    view: View,
    forms: Sequence[Mapping[str, Any]],
    x: Floats,
    error: Floats,
    values: Mapping[str, Any],
) -> Flags:
    """Beyond doubt, so not on a switch: across a jump, any rate passes for rounding."""
    inside = np.ones(x.shape[:-1], bool)
    for known in (_known(view, x + side * error, values) for side in (-1, 1)):
        for k, form in enumerate(forms):
            for part in form.get("where", ()):
                holds = " = " not in part["text"] and evaluate(parse(part["text"], known), known)
                inside[:, k] &= np.broadcast_to(holds, inside.shape)[:, k] > 0
    return inside


def _is_root(view: View, x: Floats, error: Floats, values: Mapping[str, Any]) -> Flags:
    """A form may fail in single cells, such as those in which the equations are 0/0 there."""
    model, noise = view.reduced.whole, error + _NOISE * np.abs(x)
    moves = np.random.default_rng(0).normal(size=(_DRAWS, 1, 1, x.shape[-1])) * noise
    known, root = _known(view, x + np.concatenate([[0 * x], moves]), values), np.isfinite(x[..., 0])
    for equation in model.equations:
        rates = evaluate(equation, known) + np.zeros((1 + _DRAWS, *root.shape))
        with np.errstate(invalid="ignore"):
            root &= np.abs(rates[0]) <= np.abs(rates - rates[0]).max(axis=0)
    return root
