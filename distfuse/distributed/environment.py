"""The environment in which Ray keeps to this machine. It imports no Ray, since some of it must be set first."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

LOOPBACK = {
    # Otherwise Ray listens on the machine's outside address, even when it is given 127.0.0.1.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    # `ray start` posts a notice that statistics are off.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
}


@contextlib.contextmanager
def with_variables(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextlib.contextmanager
def quiet_home() -> Iterator[str]:
    """A HOME for a Ray head, which asks the cloud metadata addresses unless it finds a bootstrap file there.

    It links to all of the real HOME, so that workers find the user's AWS settings, packages and Ray token.
    """
    real = Path.home()
    with tempfile.TemporaryDirectory(prefix="distfuse-home-") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        with contextlib.suppress(OSError):
            (real / ".ray").mkdir(exist_ok=True)
        with contextlib.suppress(OSError):
            for entry in real.iterdir():
                with contextlib.suppress(FileExistsError):
                    Path(home, entry.name).symlink_to(entry)
        yield home
