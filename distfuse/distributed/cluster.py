"""Connecting to a Ray cluster, or starting a private one on this machine."""

import contextlib
import itertools
import logging
import os
import re
import socket
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import AuthenticationError, GetTimeoutError, RayTaskError

from distfuse.distributed import capacity, internals
from distfuse.distributed.capacity import cpus
from distfuse.distributed.environment import LOOPBACK, quiet_home, socket_folder, token_variables, with_variables
from distfuse.distributed.placement import cluster_address, in_job
from distfuse.errors import InputError, RunError
from distfuse.limits import local_cores
from distfuse.options import LAUNCH_TIMEOUT
from distfuse.progress import log

_QUIET: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
_started_here = ContextVar("started_here", default=False)


@dataclass(frozen=True)
class Cluster:
    private: bool  # started by us, so it is one machine and sees our files
    connected_by_us: bool  # and so Ray ends our actors when we disconnect


@contextlib.contextmanager
def connect(address: str | None, shards: int = 0, launch_timeout: float = LAUNCH_TIMEOUT) -> Iterator[Cluster]:
    """Use the program's own Ray connection, else the cluster named, else a private one."""
    with contextlib.ExitStack() as stack:
        if ray.is_initialized():
            cluster = Cluster(private=_started_here.get(), connected_by_us=False)
        elif address := cluster_address(address):
            stack.callback(ray.shutdown)
            _join(address)
            cluster = Cluster(private=False, connected_by_us=True)
        else:
            _start(stack, shards)
            cluster = Cluster(private=True, connected_by_us=True)
        watch = capacity.CapacityWatch(shards, launch_timeout)
        token = capacity.current.set(None if cluster.private else watch)
        stack.callback(capacity.current.reset, token)
        watch.wait_for_room()
        yield cluster


def _start(stack: contextlib.ExitStack, shards: int) -> None:
    """Start a private Ray on the loopback address. Closing the stack stops it."""
    cores = local_cores()
    most = max(4, 2 * cores)
    if shards > most:
        raise InputError(f"shards is {shards}, but this machine has {cores} cores. Ask for {most} or fewer.")
    token = _started_here.set(True)
    stack.callback(_started_here.reset, token)
    log.info(f"Starting a local Ray on {cores} cores.")
    home = stack.enter_context(quiet_home())
    stack.enter_context(with_variables(LOOPBACK | token_variables()))
    if not os.environ.get("RAY_TMPDIR"):
        sockets = stack.enter_context(socket_folder())
        stack.enter_context(with_variables({"RAY_TMPDIR": sockets}))
    stack.enter_context(internals.loopback_addresses())
    stack.enter_context(internals.without_uv_hook())
    stack.callback(ray.shutdown)
    with with_variables({"HOME": home}):
        ray.init("local", num_cpus=max(cores, shards), num_gpus=0, include_dashboard=False, **_QUIET)


def _join(address: str) -> None:
    if "://" in address:
        raise InputError(
            f"address {address} is a dashboard's or Ray Client's. Use it with `ray job submit`, "
            "or give the head's HOST:PORT from a machine in the cluster."
        )
    if address == "auto":
        address = _recorded_address()
    if address != "auto":
        _check_that_it_answers(address)
    # A job's upload already holds distfuse; otherwise the workers get this very copy of it.
    package = {"py_modules": [str(Path(__file__).parents[1])], "excludes": ["__pycache__"]}
    try:
        ray.init(address, runtime_env=None if in_job() else package, **_QUIET)
    except (AuthenticationError, ConnectionError) as error:
        raise InputError(
            f"The Ray cluster at {address} refused the connection ({type(error).__name__}). "
            "Set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN as on its head."
        ) from None
    except RuntimeError as error:
        versions = re.findall(r"Ray: (\S+)\s+Python: (\S+)", str(error))
        if len(versions) != 2:
            raise
        theirs, ours = (f"Ray {ray_version} on Python {python}" for ray_version, python in versions)
        raise InputError(
            f"The cluster at {address} has {theirs}, and this is {ours}. Install the same here, "
            "or send the command with `ray job submit`, which runs it with the cluster's own."
        ) from None
    log.info(f"Joined the Ray cluster at {address}, which now has {cpus():g} CPUs.")


def _recorded_address() -> str:
    """Return what `auto` stands for, which is `auto` again if Ray does not tell."""
    address = internals.recorded_address()
    if not address:
        raise InputError("address is auto, but no Ray cluster was started on this machine. Leave the address out.")
    return address


def _check_that_it_answers(address: str) -> None:
    """Refuse an address at which nothing listens. Ray itself would keep trying for minutes."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
    except (OSError, ValueError, OverflowError):
        raise InputError(f"No Ray cluster answers at {address}. Check HOST:PORT, or leave the address out.") from None


def fetch(reference: Any) -> Any:
    """`ray.get`, with our own errors as they were raised and not wrapped in a remote traceback."""
    try:
        for waits in itertools.count(1):
            with contextlib.suppress(GetTimeoutError):
                return ray.get(reference, timeout=3)
            capacity.look()
            if not waits % 10:
                log.info(f"Still waiting for a worker. The cluster has {cpus():g} CPUs.")
    except RayTaskError as error:
        cause: BaseException = error
        while isinstance(cause, RayTaskError):
            cause = cause.cause
        if isinstance(cause, InputError | RunError):
            raise cause from None
        raise
