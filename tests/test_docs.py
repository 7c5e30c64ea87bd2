"""The manual's examples, run as they are written."""

import glob
import os
import re
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
import yaml

from tests.support.commands import ROOT, invoke
from tests.support.trips import between, make_trips

EXAMPLE = re.compile(r"```(sh|python)\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def run_examples(page):
    """Run each sh and python block, and return how many commands there were."""
    ran = 0
    for language, code in EXAMPLE.findall((ROOT / page).read_text(encoding="utf-8")):
        if language == "python":
            exec(code, {})
        for line in code.replace("\\\n", " ").splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if program.endswith("distfuse"):
                outcome = invoke(*(name for argument in arguments for name in glob.glob(argument) or [argument]))
                assert outcome.exit_code == 0, f"{line}\n{outcome.stderr}"
            else:
                subprocess.run(line, shell=True, check=True)
            ran += 1
    return ran


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["simulated", "real"])
def trips(request, tmp_path):
    """The folder that the README and the tutorial start from. The real one is skipped if its data is absent."""
    if request.param == "real":
        (tmp_path / "trips").symlink_to(request.getfixturevalue("shared_data") / "raw/jersey-city-2021")
    else:
        (tmp_path / "trips").mkdir()
        make_trips("2021-03-29", days=22).to_csv(tmp_path / "trips/trips.csv", index=False)


def test_the_tutorial(trips, without_ray):
    assert run_examples("docs/tutorial.md") == 4


def test_the_fitting_page(without_ray):
    assert run_examples("docs/fitting.md") == 11


def test_the_page_on_other_networks(without_ray, capsys):
    assert run_examples("docs/networks.md") == 2
    assert capsys.readouterr().out.count("[0 0 1 1 1 1]") == 5


def test_the_forecasting_page(without_ray):
    assert run_examples("docs/forecasting.md") == 10


def test_the_docks_page(without_ray):
    assert run_examples("docs/docks.md") == 3


def test_the_routes_page():
    assert run_examples("docs/routes.md") == 3


def test_the_hourly_guide(tmp_path):
    trips = make_trips("2021-03-29", days=17)
    cuts = ["2021", "2021-04-13 18:00", "2021-04-13 19:00", "2022"]
    for name, (first, end) in zip(("history", "incoming", "later"), pairwise(cuts), strict=True):
        (tmp_path / name).mkdir()
        between(trips, first, end).to_csv(tmp_path / name / "trips.csv", index=False)
    assert run_examples("docs/hourly.md") == 6

    job = yaml.safe_load((ROOT / "cluster/cronjob.yaml").read_text())
    container = job["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"][0]
    variables = {"DATA": str(tmp_path), "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(container["command"] + container["args"], env=os.environ | variables, capture_output=True)
    assert done.returncode == 0 and b'"origin": "2021-04-15T00:00"' in done.stdout, done.stderr


def test_the_operators_recipes(shared_data, tmp_path):
    for folder in ("jersey-city-2021", "seoul-2018", "bay-area-2014"):
        for file in (shared_data / "raw" / folder).iterdir():
            (tmp_path / file.name).symlink_to(file)
    assert run_examples("docs/data.md") == 3


@pytest.mark.parametrize("trips", ["simulated"], indirect=True)  # the tutorial has the same commands
def test_the_readme(trips, without_ray):
    assert run_examples("README.md") == 3


def test_every_page_with_examples_has_a_test_above():
    with_examples = {page.name for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))}
    assert with_examples == {
        "README.md",
        "tutorial.md",
        "data.md",
        "forecasting.md",
        "fitting.md",
        "hourly.md",
        "docks.md",
        "routes.md",
        "networks.md",
    }


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.is_file(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], f"{page.name}: {anchor}"
