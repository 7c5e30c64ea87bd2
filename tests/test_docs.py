"""The manual's examples, run as they are written."""

import glob
import re
import shlex
import subprocess

import pytest

from tests.support.commands import ROOT, invoke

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


def test_the_tutorial(shared_data, tmp_path, local_ray):
    (tmp_path / "trips").symlink_to(shared_data / "raw/jersey-city-2021")
    assert run_examples("docs/tutorial.md") == 4


def test_the_fitting_page(local_ray):
    assert run_examples("docs/fitting.md") == 11


def test_the_forecasting_page(local_ray):
    assert run_examples("docs/forecasting.md") == 6


def test_the_operators_recipes(shared_data, tmp_path):
    for folder in ("jersey-city-2021", "seoul-2018", "bay-area-2014"):
        for file in (shared_data / "raw" / folder).iterdir():
            (tmp_path / file.name).symlink_to(file)
    assert run_examples("docs/data.md") == 3


def test_the_readme(shared_data, tmp_path, local_ray):
    (tmp_path / "trips").symlink_to(shared_data / "raw/jersey-city-2021")
    assert run_examples("README.md") == 3


def test_every_page_with_examples_has_a_test_above():
    with_examples = {page.name for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))}
    assert with_examples == {"README.md", "tutorial.md", "data.md", "forecasting.md", "fitting.md"}


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.is_file(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], f"{page.name}: {anchor}"
