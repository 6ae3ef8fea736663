import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import Study, StudyError
from tests.support import FLAGSHIP, RATIO

CLEAN = """\
title = "Proie et prédateur"
[equations]
x = "µ*x*(1 - x) - x*y"
y = "x*y - y/2"
[parameters]
mu = 1.5
[initial]
x = 0.3
y = "1/4"
[variables]
x = { label = "proie", nonnegative = true }
[sweep]
mu = { from = 1, to = 100, points = 3, scale = "log" }
[integrate]
t_end = 500
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "study.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Study(path)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("[sweep]", "[Sweep]").replace("t_end", "T_End").replace("from", "FROM"),
        CLEAN.replace('"log"', '"Log"').replace("label", "Label"),
        CLEAN.replace("mu =", "μ ="),
        CLEAN.replace('x = "µ', 'dx/dt = "µ').replace('y = "x', "y' = \"x"),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        f"```toml\n{CLEAN}```\n",
        CLEAN.replace("[sweep]", "[sweep]  # not [1,5, 2,7]"),
    ],
    ids=range(14),
)
def test_files_as_people_save_them(read, saved):
    assert read(saved).to_dict() == read(CLEAN).to_dict()


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("жертва", "cp1251"),
        ("λεία", "cp1253"),
        ("猎物", "gbk"),
        ("被食者", "cp932"),
        ("먹이", "cp949"),
    ],
)
def test_other_code_pages_are_never_read_in_silence(read, caplog, label, encoding):
    text = CLEAN.replace("é", "e").replace("µ", "mu").replace("proie", label)
    try:
        read(text.encode(encoding))
        said = caplog.text
        assert "line 11 is not UTF-8" in said
    except StudyError as error:
        said = str(error)
    assert "ave it as UTF-8" in said


@pytest.mark.parametrize("title", ["µ", "½ ± ²", "µ*x - µ×y", "─" * 60, "α β → ∞ " * 20, "猎物"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_unicode_is_never_taken_for_a_code_page(read, title, encoding):
    text = f'title = "{title}"\n[equations]\nx = "-x"\n[initial]\nx = 1\n'
    assert read(text.encode(encoding)).title == title


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_file_of_little_but_signs_is_read_as_it_was_saved(tmp_path, encoding):
    (tmp_path / "a.ode").write_text("x'=2^3^2", encoding=encoding)
    assert Study(tmp_path / "a.ode").model.names == ["x"]


def test_a_guessed_code_page_is_announced(read, caplog):
    read(CLEAN)
    assert not caplog.text
    read(CLEAN.encode("cp1252"))
    assert "line 1 is not UTF-8, so the file is read as Windows-1252" in caplog.text


def test_an_empty_file_is_called_empty(read):
    with pytest.raises(StudyError, match="the file is empty"):
        read("\ufeff\r\n")


@pytest.mark.parametrize("values", ["[1,5,2,7]", "[1, 5, 2, 7]", "[ 1,5,2,7, ]"])
def test_evenly_spaced_lists_hold_no_decimal_commas(read, values):
    assert read(CLEAN.replace("[integrate]", f"x = {values}\n[integrate]")).grid.shape == (3, 4)


@pytest.mark.parametrize(
    ("old", "new", "place", "advice"),
    [
        ("[sweep]", "[swep]", "swep", "Did you mean 'sweep'"),
        ("t_end", "tend", "integrate.tend", "Did you mean 't_end'"),
        ("[equations]", "t_end = 5\n[equations]", "t_end", "under [integrate]"),
        ("t_end = 500", 'title = "late"', "integrate.title", "at the top"),
        ("points", "pionts", "sweep.mu.pionts", "Did you mean 'points'"),
        (", points = 3", "", "sweep.mu.points", "missing"),
        ("points = 3", "points = 0", "sweep.mu.points", "empty"),
        ("points = 3", "points = 2.5", "sweep.mu.points", "whole number"),
        ("to = 100", "to = 1", "sweep.mu", "empty"),
        ("from = 1", "from = 0", "sweep.mu.from", "log scale"),
        ('"log"', '"logg"', "sweep.mu.scale", "Did you mean 'log'"),
        ("mu = {", "mo = {", "sweep.mo", "appears in no equation"),
        ("[integrate]", "x = []\n[integrate]", "sweep.x", "empty"),
        ("[integrate]", "x = [1, 1]\n[integrate]", "sweep.x", "twice"),
        ("[integrate]", "x = 1\n[integrate]", "sweep.x", "[initial]"),
        ("x = 0.3\n", "", "initial.x", "missing"),
        ("x = 0.3", "x = -0.3", "initial.x", "nonnegative"),
        ("x = 0.3", "X = 0.3", "initial.X", "Did you mean 'x'"),
        ("x = 0.3", "x = nan", "initial.x", "finite"),
        ("x = 0.3", "x = true", "initial.x", "expected a number"),
        ("x = 0.3", "x = 0,3", "line 8", "decimal point"),
        ("[integrate]", "x = [1,5, 2,7]\n[integrate]", "line 14", "decimal comma"),
        ("[integrate]", "x = [1,5; 2,7]\n[integrate]", "line 14", "decimal points"),
        ("[integrate]", "x = [0,05, 0,1]\n[integrate]", "line 14", "decimal points"),
        ("nonnegative = true", "bounds = [0, 2,5]", "line 11", "decimal comma"),
        ("x = 0.3", "x =", "line 8", "missing"),
        ("x = 0.3", "x = 0.3\nx = 0.4", "line 9", "twice"),
        ('"1/4"', "1/4", "line 9", "quotes"),
        ('"1/4"', "“1/4”", "line 9", "curly quotes"),
        ("mu = 1.5", 'mu = 1.5\n"µ" = 2', "parameters", "another spelling"),
        ("mu = 1.5", "t = 1.5", "parameters", "means time"),
        ("mu = 1.5", "x = 1.5", "parameters.x", "state variable"),
        ("y/2", "y/nu", "equations.y", "unknown name 'nu'"),
        ("t_end = 500", "t_end = -1", "integrate.t_end", "above 0"),
        ("t_end = 500", "dt = 1e-12", "integrate.dt", "steps"),
        ("nonnegative = true", "bounds = [1, 0]", "variables.x.bounds", "empty"),
        ("[parameters]", '[definitions]\na = "b"\nb = "a"\n[parameters]', "definitions.", "itself"),
        ("[equations]", "forcing_period = 1\n[equations]", "forcing_period", "do not use t"),
    ],
)
def test_mistakes_name_the_file_the_key_and_the_fix(read, old, new, place, advice):
    with pytest.raises(StudyError) as error:
        read(CLEAN.replace(old, new))
    assert f"study.toml: {place}" in str(error.value)
    assert advice in str(error.value)


@pytest.mark.parametrize(
    ("study", "advice"),
    [
        ({"model": "allee_antipredater"}, "Did you mean 'allee_antipredator'"),
        ({"model": RATIO, "parameters": {"detla": 1}}, "Did you mean 'delta'"),
        ({"model": RATIO, "equations": {"x": "1"}}, "cannot change"),
        ({}, "there is no model"),
        ({"equations": {"x": "step"}, "sweep": {"step": [1, 2]}}, "Rename"),
        ({"equations": {f"x{i}": "1" for i in range(301)}}, "limit is 300"),
        (
            {
                "equations": {"x": "d40"},
                "definitions": {"d0": "x"} | {f"d{i + 1}": f"d{i}*sin(d{i})" for i in range(40)},
            },
            "limits are",
        ),
        (
            {"equations": {"x": "cos(2*t)"}, "initial": {"x": 0}, "forcing_period": 3.1416},
            "does not repeat",
        ),
    ],
)
def test_studies_that_cannot_be_run(study, advice):
    with pytest.raises(StudyError, match=advice):
        Study(study)


def test_a_huge_file_is_refused(read):
    with pytest.raises(StudyError, match="over 1,000,000 bytes"):
        read("#" * 2_000_000)


def test_a_model_file_is_found_beside_the_study_and_named_in_errors(tmp_path, read):
    (tmp_path / "model.toml").write_text('[equations]\nx = "-a*x"\n[initial]\nx = 1')
    assert read('model = "model.toml"\n[sweep]\na = [1, 2]').grid.shape == (2,)
    with pytest.raises(StudyError, match=r"model\.toml: equations\.x: unknown name 'a'"):
        read('model = "model.toml"')


def test_grid_values_are_the_decimals_that_people_type(read):
    delta, alpha = Study(FLAGSHIP).grid.axes
    assert delta.values().tolist() == [float(f"{2 * i}e-4") for i in range(301)]
    assert alpha.values()[100] == 2.0
    np.testing.assert_array_equal(read(CLEAN).grid.axes[0].values(), [1, 10, 100])


def test_settings():
    changes = ["α=2", "x=[0.1, 0.2]", "sweep.delta.points=4", "integrate.t_end=1e3", "beta=4/5"]
    study = Study(FLAGSHIP, changes).to_dict()
    assert list(study["sweep"]) == ["delta", "x"]
    assert study["sweep"]["delta"]["points"] == 4
    assert (study["parameters"]["alpha"], study["parameters"]["beta"]) == (2, 0.8)
    assert study["integrate"]["t_end"] == 1000
    with pytest.raises(StudyError, match=r"`settings` detla=1: .* Did you mean 'delta'"):
        Study(FLAGSHIP, ["detla=1"])
    with pytest.raises(StudyError, match="decimal comma"):
        Study(FLAGSHIP, ["y=[1,5, 2,7]"])


def test_the_resolved_study_is_itself_a_study(read):
    for study in (read(CLEAN), Study(FLAGSHIP)):
        assert Study(study.to_dict()).to_dict() == study.to_dict()


VALUES = st.recursive(
    st.one_of(st.floats(), st.integers(), st.booleans(), st.sampled_from(["x", "1/0", "", "log"])),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["x", "mu", "from", "to", "points", "bounds"]), inner, max_size=3
        )
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.data())
def test_any_value_anywhere_is_read_or_gets_a_message(data):
    study = table = Study(FLAGSHIP).to_dict()
    key = data.draw(st.sampled_from(list(table)))
    while isinstance(table[key], dict) and table[key] and data.draw(st.integers(0, 3)):
        table, key = table[key], data.draw(st.sampled_from(list(table[key])))
    table[key] = data.draw(VALUES)
    with contextlib.suppress(StudyError):
        assert Study(study).grid.size >= 1


@settings(max_examples=300)
@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.binary(max_size=4))
def test_any_damage_to_a_file_is_read_or_gets_a_message(read, place, cut, inserted):
    clean = CLEAN.encode()
    with contextlib.suppress(StudyError):
        assert read(clean[:place] + inserted + clean[place + cut :]).grid.size >= 1
