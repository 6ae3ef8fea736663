import pytest

import sweep
from tests.support import RATIO, ratio_dependent_equilibrium, words

VOLTERRA = "x - x_star - x_star*log(x/x_star) + {}*(y - y_star - y_star*log(y/y_star))"


def test_a_counter_example_to_theorem_4_of_djakaria_et_al(run):
    study = {
        "model": RATIO,
        "parameters": {"delta": 0.026},
        "lyapunov": {"function": VOLTERRA.format(1)},
    }
    check = run(study)["lyapunov"]
    assert words(check.verdict) == "grows"
    (x, y), (x0, y0, _) = check.state.values, ratio_dependent_equilibrium(0.026, 2)
    rate = (x - x0) * (1 - x - 2 * y / (x + y)) + (y - y0) * (0.79 * x / (x + y) - 0.5 - 0.026 * x)
    assert 0 < rate == pytest.approx(float(check.dV_dt))


def test_a_true_lyapunov_function_passes_and_is_called_no_proof(run):
    from sweep.report.findings import findings
    from sweep.results.view import View

    # Volterra's function, with the weight 1/e: its derivative is -r (x - x*)^2 / K.
    study = {"model": "predator_prey_holling_i", "lyapunov": {"function": VOLTERRA.format("1/e")}}
    results = run(study | {"sweep": {"K": [4, 1e300]}})
    assert words(results["lyapunov"].verdict) == ["none_found"] * 2
    assert "no proof" in findings(View(results))[0].blocks[0]


def test_a_function_that_falls_for_the_wrong_reason(run):
    study = {"equations": {"x": "x"}, "lyapunov": {"function": "-x^2"}}
    assert words(run(study)["lyapunov"].verdict) == "no_minimum"


def test_a_wrong_name():
    with pytest.raises(sweep.StudyError, match=r"lyapunov\.function: .*Did you mean 'x_star'"):
        sweep.Study({"model": RATIO, "lyapunov": {"function": "(x - xstar)^2"}})
