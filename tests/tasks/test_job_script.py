"""examples/slurm_job.sh, with stand-ins for the programs that it starts."""

import os
import subprocess

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    ("workers", "run", "status"),
    [
        ("exec sleep 60", "exit 0", 0),
        ("exec sleep 60", "exit 2", 2),
        ("exit 1", "exec sleep 60", 1),
    ],
)
def test_the_job_ends_with_the_run_or_with_its_workers(tmp_path, workers, run, status):
    programs = {"dask": 'echo {} > "$3"; exec sleep 60', "srun": workers, "python": run}
    for name, text in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    job = subprocess.run(
        ["bash", ROOT / "examples/slurm_job.sh", "study.toml"],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "1"},
        capture_output=True,  # so this also waits for any process that is left behind
        timeout=30,
        check=False,
    )
    assert job.returncode == status
    assert not list(tmp_path.glob("*.json"))
