import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from sweep import process

# Tests compile many throwaway models: keep them out of the user's cache.
os.environ.setdefault("SWEEP_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache/compiled"))
process.tune()  # as the command does
matplotlib.use("agg")
os.fsync = lambda _: None  # no test can cut the power, and each store has a hundred files

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Run a study in a folder of its own, and give its results in memory."""
    import sweep

    def run(study, *changes):
        out = tmp_path_factory.mktemp("results")
        return sweep.run(sweep.Study(study, changes), out, figures=False, workers=1).load()

    return run


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Call the command line in an empty folder: (exit status, output, error output)."""
    from sweep.cli.main import main

    monkeypatch.chdir(tmp_path)

    def command(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command
