"""A field's pieces: which of them holds at a place, how far it reaches, and which lie beyond."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation.field import Field
from sweep.dynamics.system import Placed

_NUDGE = 1e-6  # of a place, for central differences
ON_SWITCH = 1e-10  # in arclength: ten times the tolerance of Newton's method
_SAME = 1e-7  # in arclength: two fields that differ by no more than over this are continuous
_MOST_AT_ONCE = 4  # switches: each doubles the pieces that meet


def around(place: Floats) -> Floats:
    """The place, and those beside it from which `slopes` are taken."""
    steps = np.diag(_NUDGE * (1 + np.abs(place)))
    return np.vstack([place, place + steps, place - steps])


def slopes(place: Floats, values: Floats) -> Floats:
    """The derivatives, [coordinate, ...], of what has these values `around` a place."""
    ahead, behind = np.split(values[1:], 2)
    return np.asarray(((ahead - behind).T / (2 * _NUDGE * (1 + np.abs(place)))).T)


def gaps(field: Field, places: Floats) -> Floats:
    """[place, switch], in the formulas of the field's own piece."""
    assert field.switches
    x, p = places[:, : field.n] * field.scale, field.parameters_at(places[:, field.n :])
    return field.switches.pieces.gaps(0.0, x[:, : field.variables], p)


def room(field: Field, place: Floats) -> Floats:
    """How far a place lies on the field's own side of each switch: about an arclength, up to 1.

    On a switch, it is how far the weight lies within 0 and 1.
    """
    n, low = field.n, field.box.low / field.scale
    within = np.append(np.maximum(place[:n], low), place[n:])
    values = gaps(field, np.vstack([around(place), within]))
    unit = (1 + np.abs(place)) @ np.abs(slopes(place, values[:-1]))
    # A ratio changes sign at its pole too, but that is where the branch leaves the states.
    own = np.where(np.isfinite(values[-1]), values[0], values[-1])
    own = own / np.where(unit > 0, unit, 1.0) * (2 * field.sides - 1)
    if field.on is not None:
        own[field.on] = min(place[n - 1], 1 - place[n - 1])
    return np.asarray(np.nan_to_num(own, nan=1.0).clip(-1, 1))


def _flipped(field: Field, switches: Sequence[int]) -> Floats:
    sides = field.sides.copy()
    sides[list(switches)] = 1 - sides[list(switches)]
    return sides


def jump(field: Field, place: Floats, switches: Sequence[int]) -> Floats:
    """What the rates gain across some switches; 0 where they are continuous."""
    rate, derivative, _ = field.at_place(place)
    change = field.in_piece(_flipped(field, switches), field.on).at_place(place)[0] - rate
    reach = _SAME * np.nan_to_num(np.abs(derivative)) @ (1 + np.abs(place))
    return np.where(np.abs(change) > reach, change, 0.0)


def is_border(field: Field, place: Floats, met: Sequence[int]) -> bool:
    """Whether the field's formula changes at these switches. Others may overrule them."""
    nearby = place + 1e-2 * np.sin(1 + np.arange(len(place))) ** 2 * (1 + np.abs(place))
    pieces = field, field.in_piece(_flipped(field, met), field.on)
    here, there = (piece.at_place(nearby)[0] for piece in pieces)
    return field.on in met or not np.array_equal(here, there, equal_nan=True)


def holds(field: Field, x: Floats, p: Floats) -> bool:
    """Whether a zero of the field is an equilibrium of the model, and of no simpler field."""
    if not field.switches:
        return True
    if field.on is not None:
        piece = field.in_piece(field.sides)
        if not jump(piece, piece.place(x[:-1], p), [field.on]).any():
            return False
    return bool((room(field, field.place(x, p)) > -ON_SWITCH).all())


def placed(field: Field, x: Floats, p: Floats) -> Placed:
    """What the whole model makes of a zero of this field."""
    whole = field.written
    x, p = x[None, : whole.n], p[None, : len(whole.parameters)]
    return whole.steady.placed(x, p, np.abs(x) + whole.box.least)


def is_on_kink(field: Field, x: Floats, p: Floats) -> bool:
    """Then no one piece says how stable it is."""
    return bool(field.on is None and field.written.steady.pieces and placed(field, x, p).rough[0])


def piece_of(line: Field, x: Floats, p: Floats) -> tuple[Field, Floats, Floats]:
    """The field that has this equilibrium of the model as a zero, and its state and parameters."""
    if not line.switches:
        return line, x, p
    # At the edge of the states, only the piece within them counts.
    inward = ON_SWITCH * line.scale * (1.0 * (x <= line.box.low) - (x >= line.box.high))
    [sides] = line.switches.pieces.sides(0.0, (x + inward)[None], p[None])
    field, place = line.in_piece(sides), line.place(x, p)
    for k in np.flatnonzero(np.abs(room(field, place)) < _SAME).tolist():
        if (change := jump(field, place, [k])).any():
            share = -field.at_place(place)[0] @ change / (change @ change)
            field, x = line.in_piece(sides, k), np.append(x, abs(sides[k] - share))
            break
    return field, x, np.append(p, field.sides)


def beyond(field: Field, place: Floats, met: Sequence[int]) -> Iterator[tuple[Field, Floats]]:
    """The other fields that vanish at a zero of this one, where it has ``met`` some switches."""
    n, x = field.variables, place[: field.n] * field.scale
    if field.on is not None and field.on in met:
        sides = field.sides.copy()
        sides[field.on] = round(x[n])
        yield field.in_piece(sides), x[:n]
    met = [k for k in met if k != field.on][:_MOST_AT_ONCE]
    for chosen in (c for count in range(len(met)) for c in combinations(met, count + 1)):
        if not jump(field, place, chosen).any():
            yield field.in_piece(_flipped(field, chosen), field.on), x
        elif field.on is None and len(chosen) == 1:
            [k] = chosen
            # Nothing can rest on a switch that only a parameter throws.
            if slopes(place, gaps(field, around(place)))[:n, k].any():
                yield field.in_piece(field.sides, k), np.append(x, field.sides[k])
