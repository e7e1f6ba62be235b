"""A hook for MkDocs that puts each verb's help on the page of commands."""

from typing import Any

import click

from jaxmort.cli import main

_MARK = "<!-- help -->"


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace(_MARK, helps()) if _MARK in markdown else markdown


def helps() -> str:
    top, parts = click.Context(main, info_name="jaxmort", terminal_width=90), []
    for name in main.list_commands(top):
        verb = main.get_command(top, name)
        parts.append(f"## {name}\n\n```text\n{click.Context(verb, top, name).get_help()}\n```")
    return "\n\n".join(parts)
