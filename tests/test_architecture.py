import ast

import pytest

import sweep
from tests.support import ROOT

# Each may import only those before it.
LAYERS = """
    kernels errors limits model numerics study store tasks integrate equilibria lyapunov
    trajectories orbit_diagram hysteresis basins continuation results plot report pipeline replay
    cli __main__
""".split()  # noqa: SIM905
DRAWING = {"results", "plot", "report"}
COMPUTING = {"kernels", *LAYERS[LAYERS.index("tasks") : LAYERS.index("results")]}
SOURCES = [
    path for package in ("kernels", "sweep") for path in sorted((ROOT / package).rglob("*.py"))
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(module):
    package, *rest = module.split(".")
    return rest[0] if package == "sweep" and rest else package


def test_imports_run_one_way():
    for path in SOURCES:
        own = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        used = {layer(module) for module in imported(path)}
        if own != "__init__":
            assert not used & set(LAYERS[LAYERS.index(own) + 1 :]), path
        if own in DRAWING:
            assert not used & COMPUTING, path
        if own == "kernels":
            assert not used & {"sweep", "dask", "xarray", "zarr"}, path


def test_the_public_surface():
    assert set(sweep.__all__) == {
        "RunError",
        "Study",
        "StudyError",
        "export",
        "open",
        "plot",
        "rerun",
        "run",
    }
    assert all(getattr(sweep, name).__doc__ for name in sweep.__all__)
    with pytest.raises(AttributeError):
        sweep.missing  # noqa: B018
