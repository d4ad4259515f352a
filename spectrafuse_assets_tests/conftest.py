import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# The first call of a kernel compiles it, so no example can have a deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# A developer's own output folder, instance and settings must not reach the tests.
for name in [name for name in os.environ if name.startswith(("SPECTRAFUSE_", "DAGSTER_"))]:
    del os.environ[name]
# Not URLs, so that a test that names an accession cannot fall back on the real PRIDE.
for name in ("PRIDE_API_URL", "PRIDE_FILES_URL", "MSNET_URL"):
    os.environ[f"SPECTRAFUSE_{name}"] = "unset"
os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public reference data is not in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def msnet_file(shared_data):
    return next((shared_data / "msnet").glob("*.parquet"))


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in quiet)]
        running = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield running
        running.close()
