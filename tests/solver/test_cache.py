import os
import shutil
import subprocess
import sys

import pytest

from tests.support.commands import ROOT

SCRIPT = """
import numpy as np
from distfuse.solver.kernels.consensus import update_target
update_target(*np.ones((3, 1, 1)), 2.0, target := np.zeros((1, 1)))
print(target[0, 0], sum(update_target.stats.cache_misses.values()))
"""


def test_workers_and_uploads_share_one_compilation_until_the_source_changes(tmp_path):
    def run(*uploads):
        environment = os.environ | {"DISTFUSE_CACHE": str(tmp_path / "cache")}
        options = {"env": environment, "stdout": subprocess.PIPE, "text": True}
        workers = [subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=tmp_path / name, **options) for name in uploads]
        return sorted(worker.communicate()[0].strip() for worker in workers)

    for name in "ab":
        shutil.copytree(ROOT / "distfuse", tmp_path / name / "distfuse", copy_function=shutil.copy)
    assert run("a", "a", "b") == ["2.0 0", "2.0 0", "2.0 1"]
    source = tmp_path / "b/distfuse/solver/kernels/consensus.py"
    source.write_text(source.read_text().replace("+= relaxation * (agreed", "+= 3 * relaxation * (agreed"))
    assert run("a", "b") == ["2.0 0", "6.0 1"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_process_that_was_forked_after_the_import_can_load_kernels():
    before, call = SCRIPT.split("update_target(", 1)
    script = f"{before}import os\nif os.fork(): os.wait(), os._exit(0)\nupdate_target({call}"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.startswith("2.0")


def test_a_read_only_cache_spares_the_compiling(tmp_path):
    def run(script, home):
        environment = os.environ | {"DISTFUSE_CACHE": str(tmp_path / "image"), "XDG_CACHE_HOME": str(tmp_path / home)}
        return subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True).stdout

    # Permissions do not hold for root, who may be running the tests, so the refusal is made here.
    refuse = """
import os, sys
def refuse(event, arguments):
    if event == "open" and "image" in str(arguments[0]).split(os.sep) and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        raise PermissionError(13, "read-only")
sys.addaudithook(refuse)
os.access = lambda path, mode, access=os.access: access(path, mode) and "image" not in str(path).split(os.sep)
"""
    assert run(SCRIPT, "builder") == "2.0 1\n"
    assert run(refuse + SCRIPT, "user") == "2.0 0\n" and list(tmp_path.glob("user/distfuse/*/whole"))
