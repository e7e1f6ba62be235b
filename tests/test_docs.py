"""The code in the manual runs, its links hold, and the reference leaves nothing out."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.engine.status import Status

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text("utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
)
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            result = CliRunner().invoke(main, arguments)
            assert (program, result.exit_code) == ("jaxmort", 0), result.output


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!http|#)([^)#\s]+)", prose):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []


def test_the_reference_is_complete():
    verbs = [main.get_command(None, verb) for verb in main.list_commands(None)]
    names = {
        *jm.__all__,
        *(name for name in vars(jm.Fits) if not name.startswith("_")),
        *(status.name for status in Status),
        *(flag for verb in verbs for option in verb.params for flag in option.opts if "--" in flag),
    }
    reference = text_of(ROOT / "docs/reference.md")
    assert sorted(name for name in names if not re.search(rf"`{name}[`( ]", reference)) == []
