"""Runs a page's `python` and `sh` blocks in order, in the current folder.

A `text` block straight after one holds what it prints. `python -m manual.examples PAGE...` renews
those blocks, and copies to `docs/figures` each picture that the page both makes and shows.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from click.testing import CliRunner
from matplotlib import pyplot

from jaxmort.cli import main

_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


def has_code(page: Path) -> bool:
    return bool(_BLOCK.search(page.read_text("utf-8")))


def outputs(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Each block whose output the page shows, in its third group, with what it prints now."""
    matplotlib.use("agg")
    names: dict[str, Any] = {"__name__": "__main__"}
    for block in _BLOCK.finditer(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if block[1] == "python":
                exec(compile(block[2], str(page), "exec"), names)
            else:
                print("".join(map(_command, block[2].replace("\\\n", " ").splitlines())), end="")
        pyplot.close("all")
        if block[3] is not None:
            yield block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())


def _command(line: str) -> str:
    program, *arguments = shlex.split(line, comments=True)
    result = CliRunner().invoke(main, arguments)
    if (program, result.exit_code) != ("jaxmort", 0):
        raise RuntimeError(f"{line}\n{result.output}")
    return result.stdout


def renew(page: Path) -> None:
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(list(outputs(page))):
            text = text[: block.start(3)] + printed + text[block.end(3) :]
        for picture in Path().glob("*.png"):
            if f"(figures/{picture.name})" in text:
                shutil.copy(picture, page.parent / "figures")
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        renew(Path(name).resolve())
