"""Reads a pickled question, and prints as JSON all that is known after each step."""

import json
import os
import pickle
import sys
import threading
import time
from typing import Any

import numpy as np

from sweep import process


def _end_after(seconds: float) -> None:
    """Of its own work, so that a busy machine gives the same results. It also ends an orphan."""
    end = time.process_time() + seconds
    while time.process_time() < end:
        time.sleep(0.05)
    os._exit(0)


def main() -> None:
    process.tune()  # before sympy is imported
    from sweep.analyses.equilibria.algebra.steps import steps

    question, known = pickle.load(sys.stdin.buffer), dict[str, Any]()
    threading.Thread(target=_end_after, args=[question.seconds], daemon=True).start()
    with np.errstate(all="ignore"):
        for _ in steps(question, known):
            print(json.dumps(known), flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
