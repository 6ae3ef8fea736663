import ast
import subprocess
import sys

import pytest

import sweep
from sweep.study.registry import ANALYSES
from tests.support import ROOT

# Each may import only those before it.
LAYERS = """
    kernels errors limits process flags model numerics dynamics study store tasks analyses results
    plot report pipeline replay explorer cli __main__
""".split()  # noqa: SIM905
DRAWING = {"results", "plot", "report"}
COMPUTING = {"kernels", "dynamics", "tasks", "analyses"}
DECLARATIONS = {"__init__", *(analysis.__name__ for analysis in ANALYSES.values())}
SOURCES = [
    path for package in ("kernels", "sweep") for path in sorted((ROOT / package).rglob("*.py"))
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def deferred(path, module):
    """A declaration names its own computation, and imports it only when that is to run."""
    return path.name == "__init__.py" and module == f"sweep.analyses.{path.parent.name}.compute"


def layer(module):
    package, *rest = module.split(".")
    # An analysis declares its table in its __init__.py, which is thus part of reading a study.
    if rest[:1] == ["analyses"] and rest[-1] in DECLARATIONS:
        return "study"
    return rest[0] if package == "sweep" and rest else package


def test_imports_run_one_way():
    for path in SOURCES:
        own = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        used = {layer(module) for module in imported(path) if not deferred(path, module)}
        if own != "__init__":
            assert not used & set(LAYERS[LAYERS.index(own) + 1 :]), path
        if own in DRAWING:
            assert not used & COMPUTING, path
        if own == "kernels":
            assert not used & {"sweep", "dask", "xarray", "zarr"}, path


def test_checking_a_study_loads_nothing_that_is_slow_to_import():
    program = (
        "import sys, sweep; sweep.Study('studies/delta_hopf.toml'); "
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert "pydantic" in loaded
    assert not {"numba", "sympy", "xarray", "dask", "matplotlib"} & set(loaded)


def test_computing_and_drawing_load_none_of_each_others_libraries():
    for module, foreign in (
        ("pipeline", {"xarray", "matplotlib"}),
        ("report.findings", {"matplotlib"}),
        ("report.publish", {"numba", "sympy"}),
    ):
        program = f"import gc, sys; gc.disable(); import sweep.{module}; print(*sys.modules)"
        loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
        assert not foreign & set(loaded.split())


def test_the_public_surface():
    assert set(sweep.__all__) == {
        "RunError",
        "Study",
        "StudyError",
        "explore",
        "export",
        "open",
        "plot",
        "rerun",
        "run",
    }
    assert all(getattr(sweep, name).__doc__ for name in sweep.__all__)
    with pytest.raises(AttributeError):
        sweep.missing  # noqa: B018
