import os

# The tests run side by side, so idle BLAS threads would only take each other's time. This must precede numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many tests start the command, which would otherwise compile all its sources each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings
from support import SMALL_CASE

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def case(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL_CASE)
    return path
