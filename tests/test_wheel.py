"""The wheel, installed outside the checkout with nothing but what it declares."""

import json
import subprocess
import sys
import venv
from pathlib import Path

from tests.support.commands import ROOT


def test_the_demo_runs_from_a_wheel(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # only what is imported is compiled, and once
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT], check=True, capture_output=True
    )
    venv.create(tmp_path / "venv")
    [wheel], scripts = tmp_path.glob("*.whl"), tmp_path / "venv/bin"
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", scripts / "python", "install", "--quiet", "--no-compile", wheel],
        check=True,
    )
    demo = subprocess.run([scripts / "distfuse", "demo", "--json"], cwd=tmp_path, capture_output=True, text=True)
    assert demo.returncode == 0, demo.stderr
    result = json.loads(demo.stdout)
    assert result["simulated"] and result["fits"] == 96 and "Warning" not in demo.stderr
    assert "simulated city" in (tmp_path / "runs/demo/report.html").read_text(encoding="utf-8")
    assert "What is coming" in Path(result["forecast"]["report"]).read_text(encoding="utf-8")
