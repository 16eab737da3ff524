import os

import pytest
from hypothesis import HealthCheck, settings

from pass_gym._traces.loading import load_trace
from pass_gym.cli import main

os.environ["OMP_NUM_THREADS"] = "1"  # before torch loads: its threads spin while another process has a core
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `pass-gym` in an empty folder; returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.fixture
def load(tmp_path):
    """`load_trace` on a file with this text or these bytes."""

    def run(content, **options):
        path = tmp_path / "people.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_trace(path, **options)

    return run
