import os

# The matrices here are small, and the tests already run on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from qtm.cli import main  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        status = main(line.split() if isinstance(line, str) else line)
        return status, *capsys.readouterr()

    return command


@pytest.fixture(autouse=True)
def patient_diagnosis(monkeypatch):
    """On a busy machine the search for a mix-up must not run out of time."""
    monkeypatch.setattr("qtm.studies.verify.check._LEAST_SECONDS", 100.0)


@pytest.fixture
def no_diagnosis(monkeypatch):
    """For tests of the verdict alone."""
    monkeypatch.setattr("qtm.studies.verify.check._LEAST_SECONDS", 1e-9)
    monkeypatch.setattr("qtm.studies.verify.check._PATIENCE", 0.0)


@pytest.fixture(autouse=True)
def no_advice(monkeypatch):
    """A refusal spends seconds on trial runs. Only the tests of advice need them."""
    monkeypatch.setattr("qtm.solve.advice._SECONDS", 0.0)
