"""Conditions in closed form, against hand algebra and against the stored eigenvalues."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep.model.expression import evaluate
from sweep.model.parser import parse
from tests.support import ALLEE, RATIO, populations, summary, words

PATIENT = {"algebra_seconds": 60}


def value(text, values):
    return eval(text.replace("^", "**"), {"sqrt": np.sqrt, "max": np.maximum, **values})


def holds(cases, values):
    zero = 0 * sum(values.values())
    each = [
        np.all([zero == 0, *(value(p["text"], values) | (zero > 0) for p in c)], 0) for c in cases
    ]
    return np.any([zero > 0, *each], axis=0)


def gap(equation, values):
    left, right = equation["text"].split(" = ")
    return value(left, values) - value(right, values)


def forms_of(results):
    return json.loads(results["equilibria"].attrs["formulas"])["equilibria"]


def drawn(*names):
    return dict(
        zip(names, 10 ** np.random.default_rng(5).normal(0, 0.5, (len(names), 20_000)), strict=True)
    )


def agrees_with_the_map(results, form, index):
    data, study = results["equilibria"].to_dataset(), json.loads(results.attrs["study"])
    mesh = np.meshgrid(*(data[name].values for name in study["sweep"]), indexing="ij")
    values = study["parameters"] | dict(zip(study["sweep"], mesh, strict=True))
    stored, exists = (
        np.array(words(data.stability.isel(equilibrium=index))),
        holds(form["exists"], values),
    )
    assert (exists == (stored != "absent")).all()
    assert ((exists & holds(form["stable"], values)) == (stored == "stable")).all()
    return set(stored.ravel())


def test_the_ratio_dependent_model(run, tmp_path):
    axes = {
        "delta": {"from": 0.0001, "to": 0.35, "points": 60},
        "alpha": {"from": 1.5, "to": 2.2, "points": 30},
    }
    results = run({"model": RATIO, "sweep": axes, "equilibria": PATIENT})
    origin, prey, both = forms_of(results)
    assert "stable" not in origin
    assert agrees_with_the_map(results, prey, 1) == {"stable", "unstable"}
    assert agrees_with_the_map(results, both, 2) == {"stable", "unstable", "absent"}

    values = drawn("alpha", "beta", "gamma", "delta")
    a, b, g, d = values.values()
    by_hand = (b > a * (b - g)) & (g + d > a * d) & (d < b - g)
    assert (holds(both["exists"], values) == by_hand)[a * d < b].all()
    assert (holds(prey["stable"], values) == (d > b - g)).all()
    assert_allclose(value(prey["invasion"]["y"]["text"], values), b - g - d, atol=1e-12)
    at_hopf = {"alpha": 2, "beta": 0.79, "gamma": 0.5, "delta": (5359 - 21 * 54641**0.5) / 24200}
    assert_allclose(gap(both["hopf"][0]["equation"], at_hopf), 0, atol=1e-12)

    assert "E1 = (1, 0)" in summary(results)
    latex = sweep.export(results, tmp_path / "conditions.tex").read_text()
    assert r"\text{is then stable if} \quad {\delta} + {\gamma} > {\beta}" in latex
    assert latex.isascii()


def test_the_allee_model(run):
    axes = {
        "eta": {"from": 0.1901, "to": 0.215, "points": 50},
        "L": {"from": 0.02, "to": 20, "points": 20},
    }
    results = run({"model": ALLEE, "sweep": axes, "equilibria": PATIENT})
    forms = {tuple(x["text"] for x in form["state"]): form for form in forms_of(results)}
    [both] = [form for state, form in forms.items() if state[1] != "0"]
    assert both["state"][0]["text"] == "m/(a*c - eta)"
    assert agrees_with_the_map(results, both, 3) == {"stable", "unstable", "absent"}
    assert forms["0", "0"]["stable"] == [[]]

    values = drawn("r", "K", "L", "a", "c", "m", "eta")
    _, K, L, a, c, m, eta = values.values()
    x, exists = m / (a * c - eta), holds(both["exists"], values)
    assert (exists == ((x - K) * (x - L) < 0)).all()
    assert (holds(both["stable"], values) == (2 * x > K + L))[exists].all()
    assert (holds(forms["K", "0"]["stable"], values) == ((K > L) & ((a * c - eta) * K < m))).all()


def test_conditions_with_square_roots(run):
    study = populations(x="x*(1 - x/K) - x*y/(a + x^2)", y="y*(b*x/(a + x^2) - d)")
    study |= {"parameters": {"K": 3, "a": 1, "b": 2.5, "d": 1}, "equilibria": PATIENT}
    inner = [form for form in forms_of(run(study)) if form["state"][1]["text"] != "0"]
    values = drawn("K", "a", "b", "d")
    K, a, b, d = values.values()
    with np.errstate(invalid="ignore"):
        for form in inner:
            x = value(form["state"][0]["text"], values)
            exists = holds(form["exists"], values)
            assert (exists == ((b * b > 4 * a * d * d) & (x < K))).all()
            stable = (x * x < a) & (2 * x * (K - x) < a + x * x)
            assert (holds(form["stable"], values) == stable)[exists].all()
    assert len(inner) == 2


def test_competitors_invade_each_other(run):
    study = populations(x="x*(1 - x - a*y)", y="2*y*(1 - y - 0.5*x)")
    results = run(study | {"sweep": {"a": [0.6, 1.5]}, "equilibria": {"algebra_seconds": 0}})
    data = results["equilibria"]
    for a in (0.6, 1.5):
        rates = dict(
            zip(
                map(tuple, data.state.sel(a=a).values.round(9)),
                data.invasion.sel(a=a).values,
                strict=True,
            )
        )
        expected = [[1, 2], [np.nan, 1], [1 - a, np.nan]]
        assert_allclose([rates[0, 0], rates[1, 0], rates[0, 1]], expected)
    assert "cannot invade" in summary(results)


SEIR = populations(
    S="mu*(1 - S) - beta*S*I", E="beta*S*I - (sigma + mu)*E", I="sigma*E - (gamma + mu)*I"
)
EPIDEMICS = {
    "SEIR": (SEIR, ["E", "I"], "beta*sigma/((sigma + mu)*(gamma + mu))"),
    "host and vector": (
        populations(h="beta*v*(1 - h) - gamma*h", v="sigma*h*(1 - v) - mu*v"),
        ["h", "v"],
        "sqrt(beta*sigma/(gamma*mu))",
    ),
    "two groups": (
        populations(u="(1 - u)*(beta*u + sigma*w) - gamma*u", w="(1 - w)*(mu*u + 0.3*w) - w"),
        ["u", "w"],
        "(beta/gamma + 0.3 + sqrt((beta/gamma - 0.3)^2 + 4*sigma*mu/gamma))/2",
    ),
    "a virus that is absorbed": (
        populations(T="mu*(1 - T) - beta*T*V", I="beta*T*V - gamma*I", V="sigma*I - V - beta*T*V"),
        ["I", "V"],
        "beta*sigma/(gamma*(1 + beta))",
    ),
    "bacteria that also breed": (
        populations(S="mu*(1 - S) - beta*S*B", I="beta*S*B - gamma*I", B="sigma*I + mu*B - B"),
        ["I", "B"],
        "beta*sigma/(gamma*(1 - mu))",
    ),
}
RATES = {"sigma": 0.4, "gamma": 0.25, "mu": 0.02}
CONTACTS = np.array([0.005, 0.2, 0.9])


@pytest.mark.parametrize(("model", "infected", "r0"), EPIDEMICS.values(), ids=EPIDEMICS)
def test_r0(run, model, infected, r0):
    options = {"infected": infected, "algebra_seconds": 2}
    study = {"parameters": RATES, "sweep": {"beta": CONTACTS.tolist()}, "equilibria": options}
    results = run(model | study)
    assert_allclose(results["equilibria"].r0, value(r0, RATES | {"beta": CONTACTS}), rtol=1e-12)
    values = drawn("beta", *RATES)
    assert_allclose(value(forms_of(results)[0]["r0"]["text"], values), value(r0, values), 1e-9)


def test_no_condition_holds_a_power_of_zero(run):
    study = populations(x="s*x^a - x") | {"parameters": {"s": 0.4}, "initial": {"x": 0.7}}
    results = run(study | {"sweep": {"a": [0.5, 1.5]}, "equilibria": PATIENT})
    assert "E0 = (0)" in summary(results)
    assert "0^" not in summary(results)


def test_the_user_may_say_what_a_new_infection_is(run):
    options = {"infected": ["E", "I"], "algebra_seconds": 0}
    options["new_infections"] = {"E": "beta*S*I", "I": "sigma*E"}
    results = run(SEIR | {"parameters": RATES | {"beta": 0.9}, "equilibria": options})
    assert_allclose(results["equilibria"].r0 ** 2, 0.9 * 0.4 / (0.42 * 0.27))
    assert "in I: sigma*E" in summary(results)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"infected": ["E"]}, r"E changes even when all of these are 0.*needs S and I"),
        ({"new_infections": {"I": "beta*S*I"}}, "no part of the equation of I"),
        ({"new_infections": {"E": "beta*I"}}, "no part of the equation of E"),
        ({"new_infections": {"E": "beta*S"}}, "not 0 when nobody is infected"),
    ],
)
def test_infections_that_do_not_fit_the_equations(options, words):
    study = {"parameters": RATES | {"beta": 1}, "equilibria": {"infected": ["E", "I"]} | options}
    with pytest.raises(sweep.StudyError, match=words):
        sweep.Study(SEIR | study)


@pytest.mark.parametrize(("supply", "exact"), [("min(a, b) - 1", 1), ("abs(a - b) - 1", 2)])
def test_a_corner_is_written_as_in_a_study(run, supply, exact):
    study = {
        "equations": {"x": f"x*({supply} - x)"},
        "parameters": {"a": 2, "b": 5},
        "variables": {"x": {"nonnegative": True}},
        "equilibria": PATIENT,
    }
    (form,) = (form for form in forms_of(run(study)) if form["state"][0]["text"] != "0")
    values = study["parameters"]
    assert evaluate(parse(form["state"][0]["text"], values), values) == exact
    ((condition,),) = form["exists"]
    for a, present in ((2, True), (4.5, supply.startswith("min")), (0.5, supply.startswith("abs"))):
        assert evaluate(parse(condition["text"], values), values | {"a": a}) == present
