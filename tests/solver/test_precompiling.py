import json
import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

from distfuse.solver import warmup
from distfuse.threads import using_threads

FIRST_FIT = """
import json, sys
from distfuse import threads
from distfuse.solver import warmup
with threads.using_threads(2):
    assert warmup._start_helper(warmup.HELPER).wait() == 0
    warmup.warm_up(warmup.LAYOUTS["paper"])
modules = [module for name, module in sys.modules.items() if name.startswith("distfuse.solver.")]
members = [member for module in modules for member in vars(module).values()]
members += [member(24) for member in members if getattr(member, "__name__", "") == "for_steps"]
kernels = {member for member in members if hasattr(member, "py_func")}
print(json.dumps({kernel.__name__: [len(kernel.stats.cache_hits), len(kernel.signatures)] for kernel in kernels}))
"""


@pytest.mark.slow
def test_a_first_fit_uses_all_that_its_helper_compiled_and_every_kernel_is_compiled_once(tmp_path):
    environment = os.environ | {"DISTFUSE_CACHE": str(tmp_path)}
    kernels = json.loads(subprocess.check_output([sys.executable, "-c", FIRST_FIT], env=environment))
    assert {"conjugate_gradients", "evaluate_groups"} <= {name for name, (loaded, _) in kernels.items() if loaded}
    assert {versions for _, versions in kernels.values()} == {1}
    assert len(list(tmp_path.rglob("*.nbc"))) == len(kernels)


@pytest.fixture
def start(monkeypatch, tmp_path):
    monkeypatch.setattr(warmup, "kernel_folder", lambda: tmp_path)
    start = Mock()
    monkeypatch.setattr(warmup.subprocess, "Popen", start)
    return start


def test_one_helper_is_started_and_it_ends_with_an_interrupted_fit(start):
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt), using_threads(2), warmup.with_a_helper("pass"):
            raise KeyboardInterrupt
    assert start.call_count == start.return_value.kill.call_count == start.return_value.wait.call_count == 1


@pytest.mark.parametrize(("threads", "program"), [(1, sys.executable), (2, "/usr/bin/qgis"), (2, None)])
def test_no_helper_is_started_without_a_second_thread_or_a_python(start, monkeypatch, threads, program):
    monkeypatch.setattr(sys, "executable", program)
    with using_threads(threads), warmup.with_a_helper("pass"):
        start.assert_not_called()


def test_a_fit_goes_on_if_its_helper_cannot_start(start):
    start.side_effect = PermissionError
    with using_threads(2), warmup.with_a_helper("pass"):
        start.assert_called_once()
