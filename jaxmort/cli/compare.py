"""`jaxmort compare`"""

from pathlib import Path

import click

from jaxmort.cli.fit_options import FitOptions, fit_options, models_listed
from jaxmort.cli.output import guard, out_option, show_frame, show_notes, write_frame
from jaxmort.cli.placement import Place, placement_options
from jaxmort.cli.running import exit_on_failures, progress_bar
from jaxmort.cli.source import Source, data_options

_SHOWN = ("status", "n_params", "deviance", "delta_aic", "delta_bic", "dispersion", "chi2_p")


@click.command("compare")
@data_options
@click.option("--models", required=True, metavar="NAME,NAME", help="Names from `jaxmort models`.")
@fit_options
@placement_options
@out_option
def command(
    source: Source, models: str, options: FitOptions, place: Place, out: Path | None
) -> None:
    """Fit several models to every curve in DATA, and rank them by AIC and BIC."""
    data = source.load()

    from jaxmort.api.compare import compare

    chosen = options.models(*models_listed(models))
    if out:
        guard(out, source.paths)
    with place.keywords() as where, progress_bar() as progress:
        table = compare(data, chosen, progress=progress, **options.keywords, **where)
    if out:
        write_frame(table, out, source.paths)
    shown = [name.replace("deviance", "objective") for name in _SHOWN]
    named = list(table.columns[: list(table).index("method")])
    columns = [*named, *(_SHOWN if data.traits.counted else shown)]
    show_frame(table[columns].dropna(axis=1, how="all"), "Best AIC first")
    if named[0] != "model" and (table["rank_aic"] == 1).sum() > 1:
        wins = (
            (table[["rank_aic", "rank_bic"]] == 1)
            .groupby([table[n] for n in named[named.index("model") :]])
            .sum()
        )
        wins.columns = ["best by AIC", "best by BIC"]
        click.echo()
        show_frame(wins.sort_values("best by AIC", ascending=False).reset_index(), "Curves won")
    show_notes(table.attrs["notes"])
    exit_on_failures(table)
