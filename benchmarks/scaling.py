"""Time and peak memory from one million cells to ten million, and what a task costs a scheduler."""

import tempfile
from pathlib import Path

from distributed import Client

from benchmarks.measure import header, python, row, seconds
from sweep.study.writing import as_toml
from sweep.tasks.cluster import Cluster

_TASKS = 2000


def _study(side: int) -> dict:
    """Cells that settle quickly, so that the costs that grow with the grid are not hidden."""
    axes = {
        "a": {"from": -1, "to": 1.001, "points": side},
        "b": {"from": 0.5, "to": 2, "points": side},
    }
    return {
        "equations": {"x": "a + b*x - x^3"},
        "initial": {"x": 0.01},
        "sweep": axes,
        "integrate": {},
    }


def main() -> None:
    header("cells", "seconds", "peak MB", "report, MB")
    measured = []
    for side in (30, 1000, 3163):
        with tempfile.TemporaryDirectory() as out:
            Path(out, "study.toml").write_text(as_toml(_study(side)))
            measured.append(python("-m", "sweep", Path(out, "study.toml"), "--out", out, "--quiet"))
            if side > 30:  # the first only compiles
                row(f"{side**2:,}", *measured[-1], Path(out, "report.html").stat().st_size / 1e6)
    row("ratio", *(large / small for small, large in zip(*measured[1:], strict=True)), "")

    with Client(
        n_workers=1, threads_per_worker=8, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        taken = seconds(lambda: Cluster(client).map(abs, range(_TASKS), lambda *_: None))
    print(f"\nAn empty task through a distributed scheduler: {1e3 * taken / _TASKS:.1f} ms")
