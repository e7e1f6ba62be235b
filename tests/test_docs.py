"""The manual's code runs and prints what it shows, and its reference leaves nothing out.

Its links are checked when the site is built.
"""

import re
from pathlib import Path

import pytest
from manual.examples import has_code, outputs

import jaxmort as jm
from jaxmort.engine.status import Status

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def text_of(name):
    return (ROOT / name).read_text("utf-8")


def case_of(page):
    compiles_much = page.name in ("comparing-groups.md", "a-valuation-basis.md", "forecasts.md")
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] if compiles_much else [])


@pytest.mark.parametrize("page", [case_of(page) for page in PAGES if has_code(page)])
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in outputs(page):
        shown = block[3]
        assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), printed
        now, then = (list(map(float, NUMBER.findall(each))) for each in (printed, shown))
        assert now == pytest.approx(then, rel=2e-3), printed


def test_no_block_escapes_the_tests():
    """`console` is for the repository's own scripts, which have tests of their own."""
    for page in PAGES:
        for language, code in re.findall(r"^ *```(\w*)\n(.*?)^ *```", text_of(page), re.M | re.S):
            assert language in ("python", "sh", "text", "console"), page.name
            assert language != "text" or not re.search(r"^jaxmort |jm\.", code, re.M), page.name
            for line in code.splitlines() if language == "console" else ():
                script, module = re.search(r"(scripts/\S+)|-m (experiments\S+)", line).groups()
                assert list(ROOT.glob(script or module.replace(".", "/") + "*")), line


def test_the_readmes_links_lead_somewhere():
    targets = re.findall(r"\]\((?!http|#)([^)#\s]+)", text_of("README.md"))
    assert targets and [each for each in targets if not (ROOT / each).exists()] == []


def test_the_reference_is_complete():
    assert sorted(re.findall(r"::: jaxmort\.(\w+)$", text_of("docs/api.md"), re.M)) == sorted(
        jm.__all__
    )
    assert [
        each.name for each in Status if f"`{each.name}`" not in text_of("docs/reference.md")
    ] == []
