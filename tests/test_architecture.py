import ast
import graphlib
import re
import subprocess
import sys

import pytest

import sweep
from sweep.study.registry import ANALYSES
from tests.support import ROOT

# Each may import only those before it. `sweep.analyses` itself is the list of their names.
PACKAGES = [kind.__module__.split(".")[2] for kind in ANALYSES.values()]
LAYERS = [
    "kernels",
    *(
        f"sweep.{name}"
        for name in (
            *"version errors limits process flags model numerics dynamics systems".split(),  # noqa: SIM905
            *"analyses.__init__ study store tasks results plot report analyses".split(),  # noqa: SIM905
            *(f"analyses.{package}" for package in PACKAGES),
            *"pipeline replay explorer cli __main__ __init__".split(),  # noqa: SIM905
        )
    ),
]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for package in ("kernels", "sweep")
    for path in sorted((ROOT / package).rglob("*.py"))
}


def imported(module):
    """The project's modules that it imports anywhere, also within a function."""
    for node in ast.walk(ast.parse(SOURCES[module])):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            within = getattr(node, "module", None)
            names = (f"{within}.{alias.name}", within) if within else (alias.name,)
            files = [file for name in names for file in (name, f"{name}.__init__")]
            yield from [file for file in files if file in SOURCES][:1]


IMPORTS = {module: set(imported(module)) for module in SOURCES}


def layer(module):
    return LAYERS.index(
        max((name for name in LAYERS if f"{module}.".startswith(f"{name}.")), key=len)
    )


def test_imports_run_one_way():
    assert [(a, b) for a in IMPORTS for b in IMPORTS[a] if layer(b) > layer(a)] == []


def test_no_import_closes_a_circle_even_with_what_is_loaded_by_name():
    by_name = {"sweep.study.registry": {kind.__module__ for kind in ANALYSES.values()}}
    graph = {module: IMPORTS[module] | by_name.get(module, set()) for module in IMPORTS}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_the_kernels_know_nothing_of_tasks_or_stores():
    for module in (module for module in SOURCES if module.startswith("kernels")):
        assert not re.search(r"(from|import) (dask|xarray|zarr)", SOURCES[module]), module


def test_the_shared_tools_name_no_analysis():
    """Only the formats that are past are spelled out, where they are upgraded."""
    shared = [name for name in SOURCES if re.match(r"sweep\.(study|store|plot|report)\.", name)]
    naming = set()
    for module in shared:
        for node in ast.walk(ast.parse(SOURCES[module])):
            word = getattr(node, "attr", None) or getattr(node, "value", None)
            naming |= {module} if isinstance(word, str) and word.strip("/") in ANALYSES else set()
    assert naming == {"sweep.store.upgrade"}


def test_checking_a_study_loads_nothing_that_is_slow_to_import():
    program = (
        "import sys, sweep; sweep.Study('studies/delta_hopf.toml'); "
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert "pydantic" in loaded
    assert not {"numba", "sympy", "xarray", "dask", "matplotlib"} & set(loaded)


def test_computing_and_drawing_load_none_of_each_others_libraries():
    for parts, foreign in (
        ("compute", {"xarray", "matplotlib"}),
        ("findings tables", {"matplotlib", "numba", "sympy"}),
        ("figures overlay", {"numba", "sympy"}),
    ):
        program = (
            "import gc, sys; gc.disable(); from sweep.study.registry import ANALYSES; "
            f"[kind.part(name) for kind in ANALYSES.values() for name in {parts.split()}]; "
            "print(*sys.modules)"
        )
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
