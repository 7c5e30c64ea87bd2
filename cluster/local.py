"""Start or stop a Ray cluster on this machine. It listens on loopback only, and asks for a token."""

import argparse
import contextlib
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # a cluster's nodes need not have distfuse installed

from distfuse.distributed.environment import LOOPBACK, quiet_home, socket_folder, token_variables

# On a busy machine the dashboard's nine processes need more than Ray's own limits.
PATIENCE = {"RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT": "90", "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "100"}


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def running(state: Path) -> psutil.Process | None:
    """The process that `start` made. Its start time guards against a process id that was used again."""
    with contextlib.suppress(FileNotFoundError, psutil.NoSuchProcess):
        pid, started = (state / "pid").read_text().split()
        process = psutil.Process(int(pid))
        if abs(process.create_time() - float(started)) < 2 and process.status() != psutil.STATUS_ZOMBIE:
            return process
    return None


def own_token() -> dict[str, str]:
    """Ray's own, made if need be. A token of ours would stay in the shell, and be taken to the next cluster."""
    command = [sys.executable, "-m", "ray.scripts.scripts", "get-auth-token", "--generate"]
    if token_variables():
        subprocess.run(command, env=os.environ | LOOPBACK, check=True, capture_output=True)
    return token_variables()


def start(state: Path, port: int, dashboard_port: int, ray_options: list[str]) -> None:
    if running(state):
        sys.exit(f"A cluster is already running. Its settings are in {state / 'env'}.")
    state.mkdir(parents=True, exist_ok=True)
    port, dashboard_port = port or free_port(), dashboard_port or free_port()
    settings = LOOPBACK | {
        "RAY_AUTH_MODE": "token",
        "RAY_API_SERVER_ADDRESS": f"http://127.0.0.1:{dashboard_port}",
        # Jobs run `python`, which must be this environment's.
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    head = [f"--port={port}", f"--dashboard-port={dashboard_port}", f"--dashboard-agent-listen-port={free_port()}"]
    with (state / "log").open("w") as log:
        command = [sys.executable, __file__, "serve", *head, *ray_options]
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        server = subprocess.Popen(command, env=os.environ | settings | own_token(), start_new_session=True, **streams)
    (state / "pid").write_text(f"{server.pid} {psutil.Process(server.pid).create_time()}")
    (state / "env").touch(0o600)
    settings["RAY_ADDRESS"] = f"127.0.0.1:{port}"
    (state / "env").write_text("".join(f"export {name}={shlex.quote(value)}\n" for name, value in settings.items()))

    deadline = time.monotonic() + 120
    while "Ray runtime started" not in (state / "log").read_text():
        if server.poll() is not None or time.monotonic() > deadline:
            stop(state)
            sys.exit(f"The cluster did not start. See {state / 'log'}.")
        time.sleep(0.3)
    print(
        f"The dashboard is at {settings['RAY_API_SERVER_ADDRESS']}. It asks for the token that `ray get-auth-token` "
        "prints."
    )
    print(f"To use the cluster from this shell: source {state / 'env'}")


def serve(ray_options: list[str]) -> None:
    """Hold the head, with a HOME and a temporary folder of its own, until it is told to end."""
    with quiet_home() as home, socket_folder() as scratch:
        command = [
            sys.executable,
            "-m",
            "ray.scripts.scripts",
            "start",
            "--head",
            "--block",
            "--include-dashboard=true",  # or Ray would carry on without it, and take no jobs
            "--dashboard-host=127.0.0.1",
            "--disable-usage-stats",
        ]
        settings = {"HOME": home, "RAY_TMPDIR": scratch, "PYTHONUNBUFFERED": "1"}
        # A job without an upload runs in the head's folder, so that is the checkout.
        checkout = Path(__file__).resolve().parents[1]
        head = subprocess.Popen([*command, *ray_options], cwd=checkout, env=PATIENCE | os.environ | settings)
        signal.signal(signal.SIGTERM, lambda *_: head.terminate())
        head.wait()


def stop(state: Path) -> None:
    """End our own processes by their ids. `ray stop` would end every Ray on the machine."""
    if not (server := running(state)):
        print("No cluster is running.")
        return
    family = [server, *server.children(recursive=True)]
    server.terminate()
    psutil.wait_procs([server], timeout=20)
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    (state / "pid").unlink()
    (state / "env").unlink(missing_ok=True)
    print("Stopped. In a shell that used it: unset RAY_ADDRESS RAY_API_SERVER_ADDRESS")


def main() -> None:
    if sys.argv[1:2] == ["serve"]:
        return serve(sys.argv[2:])
    parser = argparse.ArgumentParser(description=__doc__, epilog="Any further options go to `ray start`.")
    parser.add_argument("action", choices=["start", "stop"])
    parser.add_argument("--state", type=Path, default=Path("runs/cluster"), help="the folder for its settings and log")
    parser.add_argument("--port", type=int, default=0, help="the head's port; by default any that is free")
    parser.add_argument("--dashboard-port", type=int, default=8265, help="0 for any free port")
    arguments, ray_options = parser.parse_known_args()
    if arguments.action == "start":
        return start(arguments.state, arguments.port, arguments.dashboard_port, ray_options)
    return stop(arguments.state)


if __name__ == "__main__":
    main()
