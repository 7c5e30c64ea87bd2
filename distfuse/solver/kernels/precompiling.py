"""A second process that shares the compiling of a machine's first fit, since numba compiles on one core.

It takes the kernels that an iteration reaches last. The fit loads them from the cache, or compiles what is missing.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from distfuse.solver.kernels.cache import kernel_folder
from distfuse.threads import allowed_threads


def _start_helper(command: str) -> subprocess.Popen[bytes] | None:
    # In a program that embeds Python, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if allowed_threads() < 2 or not is_python or not (folder := kernel_folder()):
        return None
    try:
        (folder / "helped").touch(exist_ok=False)  # once, however many fits start together
        return subprocess.Popen(
            [sys.executable, "-P", "-c", command],  # it looks for modules only where we do
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None


@contextlib.contextmanager
def with_a_helper(command: str) -> Iterator[None]:
    """Run this Python code in a second process meanwhile, unless that has been done for this cache."""
    helper = _start_helper(command)
    try:
        yield
    finally:
        if helper:
            helper.kill()  # safe, since numba renames whole files into place
            helper.wait()
