import contextlib
import gc
import os
import secrets
from pathlib import Path

import pytest
from hypothesis import settings

from distfuse.distributed.environment import LOOPBACK, quiet_home, socket_folder, with_variables

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SHARED_RAY = contextlib.ExitStack()

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep Ray and the S3 clients to this machine, and away from the user's own clusters and keys."""
    stack = contextlib.ExitStack()
    config.add_cleanup(stack.close)
    for name in [name for name in os.environ if name.startswith(("AWS_", "RAY_"))]:
        del os.environ[name]
    isolated = {
        "HOME": stack.enter_context(quiet_home()),
        "RAY_TMPDIR": stack.enter_context(socket_folder()),
        "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin, and every core is wanted
        "RAY_worker_niceness": "0",  # or they would wait for the tests that run beside them
        "RAY_LOG_MONITOR_MANY_FILES_THRESHOLD": "0",  # so it lists the logs twice a second, and not ten times
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "TESTKEYID0123",
        "AWS_SECRET_ACCESS_KEY": "test-secret-0123",
        "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
        "AWS_CONFIG_FILE": os.devnull,
    }
    stack.enter_context(with_variables(LOOPBACK | isolated))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests with clusters of their own go first and to one process, those that share a Ray to another."""

    def group(item):
        if "local_ray" in item.fixturenames:
            return 1, "shared-ray"
        own_cluster = item.path.parent.name == "distributed" or item.path.name == "test_wheel.py"
        return (0, "own-clusters") if own_cluster else (2, item.path.stem)

    items.sort(key=lambda item: group(item)[0])
    for item in items:
        rank, name = group(item)
        item.add_marker(pytest.mark.xdist_group(name))
        if rank < 2:
            item.add_marker("ray")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the imported libraries again


@pytest.fixture(scope="session")
def shared_data():
    """Real data, kept beside the checkout and read in place."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data is not beside the checkout")
    return SHARED_DATA


@pytest.fixture
def local_ray():
    """One private Ray for a run of tests that ask, with room for two shards."""
    import ray

    from distfuse.distributed.cluster import connect

    if not ray.is_initialized():
        SHARED_RAY.enter_context(connect("local", shards=2))


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    """An idle Ray takes processor time from the tests that follow."""
    if nextitem is None or "local_ray" not in nextitem.fixturenames:
        SHARED_RAY.close()


@pytest.fixture
def without_ray():
    """Searches and backtests run in this process."""
    from tests.support.no_ray import in_this_process

    with in_this_process():
        yield


@pytest.fixture(scope="session")
def _object_store():
    from tests.support.store import ObjectStore

    with ObjectStore() as store:
        yield store


@pytest.fixture
def store(_object_store, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", _object_store.endpoint)
    _object_store.new_bucket()
    return _object_store


@pytest.fixture
def browser_page():
    """Headless Chromium, in which no name resolves."""
    import shutil

    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    quiet = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
