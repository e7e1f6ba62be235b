"""`jaxmort log-rank`"""

from pathlib import Path

import click

from jaxmort.cli.output import guard, out_option, show_frame, show_notes, write_frame
from jaxmort.cli.source import Source, data_options


@click.command("log-rank")
@data_options
@click.option(
    "--groups", required=True, metavar="COL,COL", help="The columns that make the groups."
)
@click.option("--strata", default="", metavar="COL,COL", help="Compare them within each of these.")
@click.option("--cluster", metavar="COL", help="Allow for dependence within these, as litters.")
@out_option
def command(
    source: Source, groups: str, strata: str, cluster: str | None, out: Path | None
) -> None:
    """Test whether groups of the lives in DATA have one hazard, with no model.

    There is a test for each combination of the other keys of --by.
    """
    from jaxmort.lifetable.log_rank import log_rank

    lives = source.load()
    if out:
        guard(out, source.paths)
    by, within = ([name.strip() for name in text.split(",") if name] for text in (groups, strata))
    tests = log_rank(lives, by, strata=within, cluster=cluster)
    if out:
        write_frame(tests, out, source.paths)
    else:
        show_frame(tests)
    show_notes(tests.attrs["notes"])
