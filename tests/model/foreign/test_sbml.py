import tomllib

import libsbml
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep import StudyError
from sweep.flags import Regime


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def species(name, amount=False, boundary=False, **start):
    ((key, value),) = start.items()
    return (
        f'<species id="{name}" compartment="cell" initial{key}="{value}" constant="false" '
        f'hasOnlySubstanceUnits="{amount:d}" boundaryCondition="{boundary:d}"/>'
    )


def reaction(name, taken, made, law, count=1, local="", fast="false"):
    def side(tag, which, count):
        one = f'<speciesReference species="{which}" stoichiometry="{count}" constant="true"/>'
        return f"<listOf{tag}>{one}</listOf{tag}>"

    local = local and f"<listOfLocalParameters>{local}</listOfLocalParameters>"
    return (
        f'<reaction id="{name}" reversible="false" fast="{fast}">{side("Reactants", taken, 1)}'
        f"{side('Products', made, count)}<kineticLaw>{mathml(law)}{local}</kineticLaw></reaction>"
    )


def event(when, target, value, extra="", initial="true"):
    return (
        f'<event id="e" useValuesFromTriggerTime="true"><trigger initialValue="{initial}" '
        f'persistent="true">{mathml(when)}</trigger>{extra}<listOfEventAssignments>'
        f'<eventAssignment variable="{target}">{mathml(value)}</eventAssignment>'
        "</listOfEventAssignments></event>"
    )


def rule(kind, variable, formula):
    return f'<{kind}Rule variable="{variable}">{mathml(formula)}</{kind}Rule>'


PRODUCT = mathml("lambda(k, s, k*s)")
DECAY = {
    "FunctionDefinitions": f'<functionDefinition id="f">{PRODUCT}</functionDefinition>',
    "Compartments": '<compartment id="cell" size="2" constant="false"/>',
    "Species": species("A", Amount=6)
    + species("B", amount=True, Concentration=0.5)
    + species("X", boundary=True, Concentration=4),
    "Parameters": '<parameter id="k" value="9" constant="true"/>'
    '<parameter id="t" value="1" constant="false"/>',
    "Reactions": reaction(
        "R", "A", "B", "cell*f(k, A)*t*X/4", 2, '<localParameter id="k" value="1"/>'
    ),
}
E = np.exp(-1)


@pytest.fixture
def file(tmp_path):
    def file(head="", **lists):
        body = "".join(f"<listOf{k}>{v}</listOf{k}>\n" for k, v in (DECAY | lists).items())
        (tmp_path / "model.xml").write_text(
            f'<?xml version="1.0" encoding="UTF-8"?>\n{head}<sbml level="3" version="1" '
            f'xmlns="http://www.sbml.org/sbml/level3/version1/core"><model>\n{body}</model></sbml>'
        )
        return tmp_path / "model.xml"

    return file


def at_one(run, path):
    state = run({"model": str(path), "trajectories": {"t_end": 1}})["trajectories"].state[-1]
    return dict(zip(state["variable"].values.tolist(), state.values, strict=True))


def test_amounts_concentrations_and_local_parameters(file, run, caplog):
    assert at_one(run, file()) == pytest.approx({"A": 3 * E, "B": 1 + 12 * (1 - E)})
    study = sweep.Study(file()).to_dict()
    assert study["parameters"] == {"R_k": 1, "X": 4, "cell": 2, "k": 9, "t_": 1}
    assert study["variables"]["A"]["nonnegative"]
    assert "t is renamed t_" in caplog.text


def test_level_two(file, run, tmp_path):
    document = libsbml.readSBMLFromFile(str(file()))
    assert document.setLevelAndVersion(2, 4, False)
    (tmp_path / "old.sbml").write_text(libsbml.writeSBMLToString(document), encoding="utf-16")
    assert_allclose(at_one(run, tmp_path / "old.sbml")["A"], 3 * E, rtol=1e-7)


@pytest.mark.parametrize(
    "growth",
    [
        {"Rules": rule("rate", "cell", "cell")},
        {"Rules": rule("assignment", "cell", "2*exp(time)")},
        {"Events": event("time >= 0.5", "cell", "cell*exp(1)")},
    ],
)
def test_a_growing_compartment_dilutes(file, run, growth):
    path = file(Reactions=reaction("R", "A", "B", "cell*A"), **growth)
    found = at_one(run, path)
    assert_allclose([found["A"], found["X"]], [3 * E**2, 4 * E], rtol=1e-7)


def test_initial_assignments_and_events(file, run):
    starts = f'<initialAssignment symbol="A">{mathml("k + B")}</initialAssignment>'
    starts += f'<initialAssignment symbol="X">{mathml("A*0.4 + time")}</initialAssignment>'
    found = at_one(run, file(InitialAssignments=starts, Events=event("A < 5", "t", "0")))
    assert found == pytest.approx({"A": 5, "B": 21, "t_": 0})
    assert at_one(run, file(Events=event("A < 5", "t", "0", initial="false")))["A"] == 3


def test_a_species_that_its_equations_take_below_zero_is_not_held_above(file, run):
    path = file(Reactions=reaction("R", "A", "B", "piecewise(10, time < 2, 0)"))
    assert at_one(run, path)["A"] == pytest.approx(-2)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"Rules": f"<algebraicRule>{mathml('t - 1')}</algebraicRule>"}, "algebraic rules"),
        ({"Reactions": reaction("R", "A", "B", "delay(A, 1)")}, "delay"),
        ({"Reactions": reaction("R", "A", "B", "A", fast="true")}, "fast reactions"),
        ({"Reactions": reaction("R", "A", "B", "nothing")}, "'nothing' is not declared"),
        ({"Events": event("A < 1", "t", "0", f"<delay>{mathml('1')}</delay>")}, "a delay"),
        ({"Events": event("A < 1", "t", "0", f"<priority>{mathml('1')}</priority>")}, "a priority"),
        (
            {"Ports": '<port xmlns="http://www.sbml.org/sbml/level3/version1/comp/version1"/>'},
            "'comp'",
        ),
        ({"head": '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]>'}, "DOCTYPE"),
        ({"Rules": "<a>" * 9999 + "</a>" * 9999}, "nested"),
        ({"Rules": "<a>"}, "not valid XML"),
    ],
)
def test_what_is_not_supported_is_refused_by_name_and_place(file, change, named):
    with pytest.raises(StudyError, match=rf"model.xml: line \d+.*{named}"):
        sweep.Study(file(**change))


def test_a_file_just_runs(file, command):
    status, output, _ = command(file(), "--no-figures")
    assert status == 0
    assert "4*A + B = 13" in output


def assignment(symbol, formula):
    return f'<initialAssignment symbol="{symbol}">{mathml(formula)}</initialAssignment>'


def parameters(**values):
    return "".join(f'<parameter id="{k}" value="{v}" constant="false"/>' for k, v in values.items())


def editable(file, cell=2.0, A=3.0):
    """A falls at a rate that its own start sets, and the amounts of B and X are given."""
    return file(
        Compartments=f'<compartment id="cell" size="{cell}" constant="true"/>',
        Species=species("A", Concentration=A)
        + species("B", Amount=4)
        + species("X", boundary=True, Amount=1),
        InitialAssignments=assignment("k", "A + B"),
        Reactions=reaction("R", "A", "B", "cell*k*X*A"),
    )


def test_setting_a_value_is_editing_the_file(file):
    changed = sweep.Study(editable(file), ["cell=4", "A=5"]).to_dict()
    assert changed == sweep.Study(editable(file, 4.0, 5.0)).to_dict()
    assert (changed["initial"], changed["parameters"]["X"]) == ({"A": 5, "B": 1}, 0.25)
    assert sweep.Study(editable(file), ["cell=[1, 4]", "X=7"]).to_dict()["parameters"]["X"] == 7


@pytest.mark.parametrize("through_import", [False, True])
def test_sweeping_a_value_is_editing_the_file(file, run, command, through_import):
    path = editable(file)
    if through_import:
        assert command("import", path)[0] == 0
        tables = tomllib.loads(path.with_suffix(".toml").read_text())
        del tables["integrate"]
    else:
        tables = {"model": str(path)}
    tables |= {"sweep": {"cell": [2, 4], "A": [1, 3]}, "trajectories": {"t_end": 1, "points": 2}}
    found = run(tables)["trajectories"].state.sel(variable="A")[..., -1]
    cell, start = np.meshgrid([2, 4], [1, 3], indexing="ij")
    assert_allclose(found, start * np.exp(-(start + 4 / cell) / cell), rtol=1e-6)


def test_an_event_that_is_not_persistent_is_cancelled(file, run):
    take = event("time >= 0.5 && t > 0", "t", "t - 1").replace('Time="true"', 'Time="false"')
    others = take.replace('id="e"', 'id="g"').replace('persistent="true"', 'persistent="false"')
    path = file(Events=take + others + take.replace('id="e"', 'id="h"').replace("> 1 <", "> 5 <"))
    events = sweep.Study(path).to_dict()["events"]
    assert [table.get("persistent") for table in events.values()] == [None, False, None]
    assert at_one(run, path)["t_"] == 1 - 1 - 5


def test_where_no_case_holds_the_cell_fails(file, run):
    rules = rule("rate", "k", "piecewise(3, 2*t)")
    rules += rule("rate", "z", "21/(1 + piecewise(2, time < 0.5))")
    path = file(Parameters=parameters(k=0, t=1, z=0), Rules=rules)
    cell = run({"model": str(path), "integrate": {}})
    assert cell.regime == Regime.FAILED
    assert_allclose([cell.time, *cell.final.sel(variable=["k", "z"])], [0.5, 1.5, 3.5])


@pytest.mark.parametrize(
    "change",
    [
        {"Reactions": reaction("R", "A", "B", "A") + reaction("R", "B", "A", "B")},
        {"Reactions": reaction("R", "A", "k", "A")},
        {"Rules": rule("rate", "A", "1")},
        {"Rules": rule("assignment", "A", "1")},
        {"Rules": rule("rate", "t", "1") + rule("rate", "t", "2")},
        {"Rules": rule("assignment", "t", "1"), "Events": event("A < 1", "t", "0")},
        {"InitialAssignments": assignment("A", "1") + assignment("A", "2")},
        {"Species": DECAY["Species"].replace('constant="false"', 'constant="true"', 1)},
    ],
)
def test_a_file_that_would_lose_a_part_is_refused(file, change):
    with pytest.raises(StudyError, match=r"model.xml: line \d+: not valid SBML"):
        sweep.Study(file(**change))
