import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    # Apart from the user's own cache, and kept between runs of the tests.
    os.environ.setdefault("GCM_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "compiled"))
    os.environ.pop("HYDRA_FULL_ERROR", None)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
