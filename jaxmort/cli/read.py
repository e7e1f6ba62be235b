"""`jaxmort read`"""

import shutil
import textwrap
from pathlib import Path

import click

from jaxmort.cli.output import out_option, show, show_frame, write_frame
from jaxmort.cli.source import Source, data_options

_MARGIN = 13
_MOST_LISTED = 30


@click.command("read")
@data_options
@click.option("--all", "everything", is_flag=True, help="List every row that was left out.")
@out_option
def command(source: Source, everything: bool, out: Path | None) -> None:
    """Show what was understood of DATA, and give it as a tidy table.

    DATA is files, a folder, or bundled data such as example:denmark.
    """
    from jaxmort.io.account import account

    data = source.load()
    assert source.log
    width = max(shutil.get_terminal_size((100, 24)).columns - _MARGIN, 40)
    last = ""
    for topic, text in account(data, source.log, None if everything else _MOST_LISTED):
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        label = f"{topic * (topic != last):<{_MARGIN}}"
        show(label + f"\n{'':<{_MARGIN + 2}}".join(lines))
        last = topic
    if out:
        write_frame(data.to_frame(), out, source.paths)
    else:
        click.echo()
        show_frame(data.to_frame(), most=12)
