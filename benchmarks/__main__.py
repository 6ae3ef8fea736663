import argparse
import compileall
import importlib
import os
import subprocess
import sys
from pathlib import Path

# One thread each, before any library reads these: cores are given out explicitly.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
# An installed package has its bytecode, as the libraries that it is timed against do.
for package in ("sweep", "kernels"):
    compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)

PARTS = {
    "verdicts": "verdicts on random models, against long runs of scipy",
    "triggers": "the same verdicts, with each trigger scaled and the detectors shuffled",
    "steps": "RK4 steps a second, against a plain numba loop and JAX",
    "precision": "time at equal error, against every peer",
    "stiff": "stiff sweeps at equal error, against CVODE and LSODA",
    "compiling": "a new model, and the RK4 rates, against the first release",
    "command": "whole commands against the last release; workers; early stopping",
    "equilibria": "all equilibria, against scipy's fsolve",
    "proofs": "how often the equilibria are proved complete; the time against the last release",
    "basins": "basin fractions against a plain loop; memory of a large map",
    "sensitivity": "Sobol indices against SALib with scipy; memory of a large sample",
    "continuation": "the reference problems, beside AUTO-07p where it is installed",
    "portraits": "curves of cycles beside AUTO-07p; what the portrait adds to the flagship",
    "explorer": "a click in the notebook explorer, in JupyterLab in headless Chromium",
    "scaling": "from one million cells to ten million; the cost of a task",
    "xpp": "random .ode files, beside xppaut where it is installed",
    "crashes": "twenty runs killed at random, against an undisturbed one",
}

parser = argparse.ArgumentParser(
    prog="python -m benchmarks",
    epilog="\n".join(f"{name:13} {words}" for name, words in PARTS.items()),
    formatter_class=argparse.RawDescriptionHelpFormatter,
)
parser.add_argument(
    "parts", nargs="*", metavar="PART", help="by default, all; or: conformance FOLDER"
)
chosen = parser.parse_args().parts or list(PARTS)
if chosen[0] == "conformance":
    if len(chosen) != 2 or not Path(chosen[1]).is_dir():
        parser.error("give one folder of models: python -m benchmarks conformance FOLDER")
    importlib.import_module("benchmarks.conformance").main(chosen[1])
    raise SystemExit
if unknown := set(chosen) - set(PARTS):
    parser.error(f"unknown part: {', '.join(unknown)}")
print(importlib.import_module("benchmarks.measure").machine())
for part in chosen:
    print(f"\n## {PARTS[part]}\n", flush=True)
    # A process each: a child's peak memory counts that of its parent, which the peers inflate.
    subprocess.run([sys.executable, "-c", f"from benchmarks.{part} import *; main()"], check=True)
