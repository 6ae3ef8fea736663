"""Random .ode files, run by sweep and by `xppaut -silent`, against their generator's values."""

import logging
import os
import shutil
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import ode_files
from benchmarks.conformance import series
from benchmarks.measure import header, row

_FILES = int(os.environ.get("FILES", "200"))
_STEPS = 20_000
# XPPAUT writes single precision, and a flag reads fixed quantities that are up to a step old.
_KINDS = {"formulas": (ode_files.formulas, 1e-6), "models": (ode_files.model, 1e-3)}


def _xppaut(path: Path, text: str) -> np.ndarray:
    """Its last line, without the time. It exits with 0 whatever happens."""
    options = f"@ dt={ode_files.T_END / _STEPS},nout={_STEPS},bound=1e9\ndone"
    path.write_text(text.replace("\ndone", f"\n{options}"))
    (output := path.with_name("output.dat")).unlink(missing_ok=True)
    command = ["xppaut", path.name, "-silent"]
    subprocess.run(command, cwd=path.parent, capture_output=True, check=False, timeout=60)
    return np.loadtxt(output, ndmin=2)[-1, 1:] if output.exists() else np.full(999, np.nan)


def main() -> None:
    if not shutil.which("xppaut"):
        print("xppaut is not on the path.")
        return
    logging.getLogger("sweep").setLevel(logging.ERROR)
    header(
        "kind", "files", "values", "agree with xppaut", "with the generator", "seeds that do not"
    )
    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        path = Path(folder, "random.ode")
        for kind, (write, tolerance) in _KINDS.items():
            counts, apart = Counter[str](), []
            for seed in range(_FILES):
                text, wanted = write(seed)
                theirs = _xppaut(path, text)[: len(wanted)]
                found = {k.lower(): v for k, v in series(path, ode_files.T_END, 2)[0].items()}
                ours = np.array([found[name][-1] for name in wanted])
                close = {
                    "xppaut": np.isclose(ours, theirs, tolerance, tolerance),
                    "generator": np.isclose(ours, list(wanted.values()), 1e-6, 1e-6),
                }
                counts.update(values=len(ours), **{k: int(v.sum()) for k, v in close.items()})
                apart += [seed] * (not np.all(list(close.values())))
            row(kind, _FILES, *counts.values(), ", ".join(map(str, apart)))
