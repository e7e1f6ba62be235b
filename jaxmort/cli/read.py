"""`jaxmort read`"""

from pathlib import Path

import click

from jaxmort.cli.output import out_option, show_frame, write_frame
from jaxmort.cli.source import Source, data_options


@click.command("read")
@data_options
@out_option
def command(source: Source, out: Path | None) -> None:
    """Show what was understood of DATA, as a tidy table.

    DATA is files, a folder, or bundled data such as example:denmark.
    """
    data = source.load()
    click.echo(data)
    if out:
        write_frame(data.to_frame(), out, source.paths)
    else:
        show_frame(data.to_frame())
