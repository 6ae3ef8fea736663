import numpy as np
import pytest

import sweep
from sweep.model import expression
from sweep.model.pieces import Pieces


def model_of(x, y="-y", **definitions):
    tables = {"equations": {"x": x, "y": y}, "definitions": definitions}
    return sweep.Study(tables | {"parameters": {"a": 0.3}, "initial": {"x": 1, "y": 1}}).model


def rates(model, x, p):
    values = dict(zip((*model.names, *model.parameters), [*x.T, *p.T], strict=True), t=0.0)
    return np.array([model.evaluate(rate, values) + 0 * x[:, 0] for rate in model.equations])


@pytest.mark.parametrize(
    ("rate", "jumps"),
    [
        ("a*x - min(a, 1)", []),
        ("a*min(x, 1, y, a)", [False, False]),
        ("a*sign(x) + abs(-2*x) + if(0 < x, y, 1) + heaviside(-x)", [True]),
        ("max(abs(x) - a, 0) + (u >= a and y < 1)", [False, False, False, True, True]),
        ("if(x > a, max(log(x - a), -1), u)", [False, True, False]),
    ],
)
def test_the_piece_that_holds_has_the_field_of_the_model(rate, jumps):
    model = model_of(rate, u="max(x, y)") if "u" in rate else model_of(rate)
    pieces = Pieces.of(model)
    assert [switch.jumps for switch in pieces.switches] == jumps
    x, p = np.random.default_rng(0).normal(size=(200, 2)), np.full((200, 1), 0.3)
    sided = np.hstack([p, pieces.sides(0.0, x, p)])
    np.testing.assert_allclose(rates(pieces.smooth, x, sided), rates(model, x, p), atol=1e-15)
    assert ((pieces.gaps(0.0, x, sided) > 0) == sided[:, 1:]).all()


def test_a_parameter_that_varies_has_switches_too():
    [switch] = Pieces.of(model_of("min(a, 1) - x"), ["a"]).switches
    assert abs(expression.evaluate(switch.gap, {"a": 3.0})) == 2


def test_on_a_switch_the_two_fields_are_weighted():
    """Dry friction holds the mass at x = 0.15 with half of its force."""
    model = Pieces.of(model_of("y", "-x - friction", friction="a*sign(y)")).on(0)
    assert rates(model, np.array([[0.15, 0.0, 0.25]]), np.array([[0.3, 0.0]])) == pytest.approx(0)
