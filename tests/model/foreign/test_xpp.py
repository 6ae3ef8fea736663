"""The expected readings are those of XPPAUT 6.11b."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sweep
from benchmarks import ode_files
from benchmarks.conformance import series
from sweep import StudyError
from sweep.study.importing import imported

ALL = """\
# a comment
" another
par A=1/2, b = 2 c=3
number Floor=4
!d=a*B
f(u,V)=u*\\
   v+c
x[1..3]'=-[j]*x[j]
dY/dt=f(d,floor)
z'=total
total=sum(0,2)of(shift(x1,i'))
%[1..2]
w[j]'=[j+1]
%
aux twice=2*y
init x[1..3]=1
y(0)=5
global 1 t-1 {b=0;w1=b+10}
@ total=2,meth=cvode
done
this is not read
"""


@pytest.fixture
def file(tmp_path):
    def file(text, encoding="utf-8"):
        (tmp_path / "model.ode").write_text(text, encoding=encoding)
        return tmp_path / "model.ode"

    return file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_kind_of_line(file, run, caplog, encoding):
    results = run(file(ALL.replace("\n", "\r\n"), encoding))["trajectories"]
    decays = np.exp(-2 * np.arange(1, 4))
    final = [*decays, 5 + 11 + 3, ((1 - decays) / np.arange(1, 4)).sum(), 14, 6, 0]
    assert results["variable"].values.tolist() == ["x1", "x2", "x3", "Y", "z", "w1", "w2", "b"]
    assert_allclose(results.state[-1], final, rtol=1e-7)
    for note in ("A = 1/2 is taken as 1", "Options used: total", "Options not used: meth"):
        assert note in caplog.text


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3^2", 64),
        ("2*3>1+1", 3),
        ("-2**2", -4),
        ("1|0*0", 1),
        ("2&3+1", 2),
        ("not(0)+1", 2),
        ("heav(0)+sign(0)", 1),
        ("log(exp(2))+flr(-.5)+mod(-1,3)", 3),
        ("if(0)then(1)else(2)^2", 4),
        ("8/2/2-1-1", 0),
    ],
)
def test_its_own_order_of_operations(file, formula, value):
    model = sweep.Study(file(f"x'={formula}")).model
    assert model.evaluate(model.equations[0], {}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("y'=delay(y,1)", "delays"),
        ("wiener w", "noise"),
        ("y'=ran(1)", "random numbers"),
        ("table f other.tab", "tables"),
        ("0=x-1", "algebraic"),
        ("u(t)=1+int{exp(-t)#u}", "integral"),
        ("y(t+1)=y", "difference"),
        ("@ meth=discrete", "difference"),
        ("#include other.ode", "another file"),
        ("export {x} {y}", "compiled code"),
        ("X'=2", "declared twice"),
        ("y[0..999999999]'=1", "arrays written out"),
        ("y'=sum(0,99999999)of(x)", "too many terms"),
        ("y'=" + "(" * 999 + "1" + ")" * 999, "nested"),
        ("y'=" + "x^" * 999 + "1", "nested"),
    ],
)
def test_what_is_not_supported_is_refused_by_name_and_place(file, line, named):
    with pytest.raises(StudyError, match=f"model.ode: line 2: .*{named}"):
        sweep.Study(file(f"x'=-x\n{line}\n"))


PIECES = [
    *"()[]{}=',;+-*/^<&|!%@#\\\n .",
    *ALL.split(),
    "1e999",
    "é",
    "İ",
    "\0",
    "sum(",
    "[j]",
    "t",
]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, len(ALL)), st.integers(0, 6), st.sampled_from(PIECES)), max_size=4
    )
)
def test_a_mangled_file_is_read_or_refused(tmp_path_factory, changes):
    text, path = ALL, tmp_path_factory.getbasetemp() / "mangled.ode"
    for at, lost, piece in changes:
        text = text[:at] + piece + text[at + lost :]
    path.write_text(text, encoding="utf-8")
    try:
        study = sweep.Study(path)
    except StudyError as error:
        assert "mangled.ode" in str(error)  # noqa: PT017
    else:
        assert sweep.Study(study.to_dict()).model == study.model


def test_import_writes_a_study_that_needs_the_file_no_more(file, command, tmp_path):
    path = file(ALL)
    direct = sweep.Study(path).model
    assert command("import", path)[0] == 0
    assert "it exists" in command("import", path)[2]
    assert '"f(u, V)" = "u*V + c"' in (tmp_path / "model.toml").read_text()
    assert imported(path).t_end == 2
    assert command(path, "--no-figures", "--set", "c=4")[0] == 0
    path.unlink()
    assert sweep.Study(tmp_path / "model.toml").model == direct
    assert command("report", "results/model")[0] == 0


def opening(path):
    """The start and the rate there of each variable, without compiling anything."""
    study = sweep.Study(path)
    model, values = study.whole, {**study.grid.fixed, "t": 0.0}
    rates = zip(model.names, model.equations, strict=True)
    return {x.lower(): (values[x], float(model.evaluate(rate, values))) for x, rate in rates}


def test_random_formulas(file):
    for seed in range(40):
        text, rates = ode_files.formulas(seed)
        found = {name: rate for name, (_, rate) in opening(file(text)).items()}
        assert found == pytest.approx(rates, rel=1e-12, abs=1e-12), text


@pytest.mark.parametrize("seed", range(6))
def test_random_files(file, seed):
    text, final = ode_files.model(seed)
    with np.errstate(all="ignore"):
        values = series(file(text), ode_files.T_END, 2)[0]
    found = {name.lower(): column[-1] for name, column in values.items()}
    assert {name: found[name] for name in final} == pytest.approx(final, abs=1e-6), text


@pytest.mark.parametrize(
    ("text", "start", "rate"),
    [
        ("% a remark (in words)\n%\nlow glucose, r=1\n---\nx'=1", 0, 1),
        ("2F=3\npar k-1=2,k=9 ;\nx'=2f*k-1", 0, 6),
        ("par a=1 % b=3 (mV)\nx'=a+b", 0, 4),
        ("par a=2 [mV] # was a=3\nx'=a", 0, 2),
        ("x'=1\n# the time \\tau\ninit x=2", 0, 1),
        ("x'=1\ndrop the rest\ninit x=2", 0, 1),
        ("dx/dtau=1\nx(0)=-2/3", -2, 1),
        ("x'=1\nx(0)= -2", 0, 1),
        ("x'=1\nx (0)=2\ninit\tx=3", 0, 1),
        ("par n=3\nx'=sum(1,n)of(i')", 0, 6),
        ("x'=sum(1,2)of(sum(1,3)of(i')*i')", 0, 36),
        ("par a=1\n!b=5\npar c=7\nx'=shift(a,1)", 0, 5),
        ("y[1..1]=[j-3]^2+[2*j]\nx'=y1", 0, -2),
        ("x'=y3\ny[1..3]'=0\ninit y2=5\ny[2..3](0)=y[j-1]+1/[j]", 0, 5 + 1 / 3),
        ("x'=a\n!a=y1\ny[1..1]'=0\ninit y1=7\ny[1..1](0)=2", 0, 7),
        ("x'=a\n!a=q\nf(u)=u*x\nq=f(3)\naux z=1\ninit x=2", 2, 6),
        ("x'=mod(5,-3)+10*mod(-5,-3)", 0, -48),
        ("x'=t\n@ t0=3,dt=-0.1", 0, -3),
    ],
)
def test_rarer_forms(file, text, start, rate):
    assert opening(file(text))["x"] == pytest.approx((start, rate))


def test_a_derived_parameter_keeps_the_start_of_each_cell(file, run):
    study = {"model": str(file("!x0=x\nx'=-x0")), "trajectories": {"t_end": 2, "points": 2}}
    found = run(study | {"sweep": {"x": [2, 3]}})["trajectories"].state.sel(variable="x")
    assert_allclose(found[:, -1], [-2, -3])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("# a\n# \\alpha\npar a=1\nx'=a", "(?s)unknown name 'a'.*line 3"),
        ("q=1\n!a=q\nx'=a", "line 2: it uses the fixed quantity q"),
        ("par n=2\nx'=sum(1,n)of(1)\nglobal 1 x-1 {n=3}", "changes the range of a sum"),
        ("x'=1\nglobal 1 x-1 {arret=1}", "a flag that sets 'arret'"),
    ],
)
def test_what_would_differ_is_refused(file, text, problem):
    with pytest.raises(StudyError, match=problem):
        sweep.Study(file(text))
