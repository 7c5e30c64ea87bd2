"""The help's examples and the suggested next steps, which must be commands that work."""

import re
import shlex

import pandas as pd
import pytest

from distfuse.cli.main import main
from tests.support.commands import invoke
from tests.support.seasons import make_seasonal_city


@pytest.mark.parametrize("name", main.commands)
def test_the_help_has_every_option_once_and_ends_with_an_example_that_parses(name):
    command, text = main.commands[name], invoke(name, "--help").stdout
    flags = [option.opts[0] for option in command.params if option.opts[0].startswith("--")]
    assert sorted(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)) == sorted(flags)
    assert max(len(re.findall("^  --", group, re.MULTILINE)) for group in text.split("\n\n")) <= 10
    program, own, *arguments = shlex.split(text.rpartition("Example:")[2])
    assert (program, own) == ("distfuse", name)
    command.make_context(name, arguments)


def test_the_next_steps_lead_from_trips_without_coordinates_to_a_backtest(tmp_path, monkeypatch, without_ray):
    counts = make_seasonal_city(stations=3, days=22, rate=1).until(22).counts
    trips = counts.loc[counts.index.repeat(counts["count"])]
    starts = trips["time"] + pd.to_timedelta(trips.groupby(level=0).cumcount() * 61 + 1, "s")
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"started_at": starts, "station": trips["station_id"].mask(starts.dt.day == 9)}).to_csv(
        "t.csv", index=False
    )
    words, seen = ["prepare", "t.csv", "--out", "my city"], []
    for _ in range(3):
        outcome = invoke(*words)
        assert outcome.exit_code == 0, outcome.stderr
        seen.append(words[0])
        words = shlex.split(re.fullmatch(r"Next: .*?distfuse (.*?)( \(.*)?", outcome.stdout.splitlines()[-1])[1])
    assert seen == ["prepare", "forecast", "backtest"]
    dropped = (starts.dt.day == 9).sum()
    for folder in ("forecast", "backtest"):
        page = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
        assert f"Of the {len(trips):,} trips in the files, {dropped:,} (" in page and "They name no station" in page
