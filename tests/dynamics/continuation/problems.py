"""Eight problems whose special points were computed with AUTO-07p."""

import json
from pathlib import Path

PROBLEMS = json.loads(Path(__file__).with_name("reference.json").read_text())["problems"]


def study(name):
    """With bounds and ranges alone. The reference has no curves of cycles."""
    problem = PROBLEMS[name]
    return {
        "equations": problem["equations"],
        "parameters": problem["parameters"],
        "variables": {variable: {"bounds": ends} for variable, ends in problem["bounds"].items()},
        "continuation": {"ranges": problem["ranges"], "cycle_curves": False},
    }
