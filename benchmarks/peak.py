"""Run a module, then print this process's peak memory in GB. Linux only."""

import re
import runpy
import sys
from pathlib import Path

if __name__ == "__main__":
    sys.argv.pop(0)
    try:
        runpy.run_module(sys.argv[0], run_name="__main__")
    finally:
        # Unlike getrusage, this starts again at exec, so it owes nothing to the parent.
        print(int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e9)
