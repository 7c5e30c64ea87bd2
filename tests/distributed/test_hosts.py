"""On separate hosts, which `../shared/hosts` makes from network namespaces. It needs root, and takes some minutes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support.commands import ROOT

HOSTS = ROOT.parent / "shared/hosts"
SCRIPT = r"""
set -eu
job() { ray job submit --working-dir . -- python -m distfuse "$@"; }
s3() { python -c "import s3fs, sys; getattr(s3fs.S3FileSystem(), sys.argv[1])(*sys.argv[2:])" "$@"; }
s3 mkdir bucket
distfuse simulate --stations 150 --days 28 --no-status --out s3://bucket/city

job fit s3://bucket/city --radius 1500 --lambda 1 --lambda-n 0.1 --lambda-h 1 --shards 2 --out s3://bucket/model
job backtest s3://bucket/city --competitors none --weeks 2019-04-22 --out s3://bucket/backtest
distfuse simulate --stations 150 --days 27 --no-status --out s3://bucket/earlier
job forecast s3://bucket/earlier --out s3://bucket/forecast
job forecast s3://bucket/city --update s3://bucket/forecast --out s3://bucket/forecast

job cv s3://bucket/city --out s3://bucket/run "$@" &
search=$!
until s3 info bucket/run/fits 2>/dev/null; do kill -0 $search; sleep 0.2; done
cut_off w2
wait $search
for name in run/cv.parquet model/model.json backtest/forecasts.parquet forecast/forecast.parquet; do
  s3 get "bucket/$name" "$RESULTS/"
done
"""


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_every_kind_of_job_on_s3_with_a_worker_cut_off(search, tmp_path):
    if os.environ.get("CI") or not (
        HOSTS.exists() and os.geteuid() == 0 and shutil.which("ip") and shutil.which("nft")
    ):
        pytest.skip("it needs ../shared/hosts, root, iproute2 and nftables, and is too long for CI")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # A grid ten times as large, or the search would be over before the worker is cut off.
    wider = f"--lambda-h={','.join(map(str, [*search.grid['lambda_h'], *range(3, 30)]))}"
    command = [HOSTS, "bash", "-c", SCRIPT, "-", *search.flags, wider]
    settings = {"PATH": path, "RESULTS": str(tmp_path)}
    done = subprocess.run(command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    assert "failed and will run again" in done.stdout
    table = pd.read_parquet(tmp_path / "cv.parquet")
    assert len(table) == 720 and (table["status"] == "converged").all()
    search.check(table.query("lambda_h < 3").reset_index(drop=True))
    assert '"converged"' in (tmp_path / "model.json").read_text()
    assert len(pd.read_parquet(tmp_path / "forecasts.parquet")) == 150 * 168
    assert pd.read_parquet(tmp_path / "forecast.parquet")["time"].min() == pd.Timestamp("2019-04-29")
