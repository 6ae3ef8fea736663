"""Making sure, before any work starts, that each worker has this sweep and can reach the store."""

import uuid
from typing import Any

import numpy as np

import sweep
from sweep.errors import RunError
from sweep.store.scratch import Scratch


def check_workers(client: Any, location: str) -> None:
    client.wait_for_workers(1)
    probe, token = Scratch(location, "probe"), uuid.uuid4().hex
    probe.write(0, {"token": np.array(token)})
    try:
        answers = client.run(_look, location, token, sweep.__version__, on_error="return")
    except Exception as error:  # whatever unpickling raises where sweep is missing
        answers = {"a worker": error}
    finally:
        probe.clear()
    faults = [f"    {worker}: {answer}" for worker, answer in answers.items() if answer]
    if faults:
        advice = (
            "Each needs the same version of sweep, and an --out that all can write to: "
            "a shared folder, or a URL."
        )
        raise RunError("\n".join(["Some workers cannot take part:", *faults[:8], advice]))


def _look(location: str, token: str, version: str) -> str:
    if version != sweep.__version__:
        return f"it has sweep {sweep.__version__}, not {version}"
    probe = Scratch(location, "probe")
    if (probe.read(0) or {}).get("token") != token:
        return f"it cannot see {location}"
    probe.write(uuid.uuid4().int, {})
    return ""
