"""The environment variables that keep a private Ray on this machine's loopback address.

This module does not import Ray, because some of the variables must be set before that.
"""

import contextlib
import functools
import os
import secrets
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
    """Set environment variables for the length of a block."""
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

    It links to all of the real HOME, so that workers find the user's AWS settings and packages.
    """
    real = Path.home()
    with tempfile.TemporaryDirectory(prefix="distfuse-home-") as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        with contextlib.suppress(OSError):
            for entry in real.iterdir():
                if entry.name not in ("ray_bootstrap_config.yaml", ".ray"):  # Ray refuses a link for the latter
                    Path(home, entry.name).symlink_to(entry)
        yield home


def socket_folder() -> tempfile.TemporaryDirectory[str]:
    """Make a temporary folder for RAY_TMPDIR, with a path that is short enough for sockets.

    Ray adds some 70 bytes, macOS allows a socket 103, and its temporary folder alone has 49.
    """
    usual = os.path.realpath(tempfile.gettempdir())
    is_short = len(os.fsencode(usual)) < 16
    parent = None if is_short or not os.access("/tmp", os.W_OK) else "/tmp"
    return tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True)


@functools.cache
def _made_up_token() -> str:
    return secrets.token_hex(32)


def token_variables() -> dict[str, str]:
    """The user's Ray token, or one made up. Ray reads it once for each process, so it must not change."""
    if {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
        return {}
    file = Path.home() / ".ray" / "auth_token"
    return {"RAY_AUTH_TOKEN": file.read_text().strip() if file.is_file() else _made_up_token()}
