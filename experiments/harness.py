"""What every experiment shares: its flags, and writing its tables and figure."""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxmort as jm

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")


class Findings(NamedTuple):
    tables: dict[str, pd.DataFrame]
    figure: Figure


def experiment(name: str) -> Callable[[Callable[..., Findings]], click.Command]:
    """Make a command of `run(random, quick, **its own options)`."""

    def decorate(run: Callable[..., Findings]) -> click.Command:
        @click.command(name, help=run.__doc__)
        @click.option("--quick", is_flag=True, help="A small run that only shows that it works.")
        @click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
        @click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=Path),
            default="results",
            show_default=True,
            help="The folder for the tables and the figure.",
        )
        @functools.wraps(run)
        def command(quick: bool, seed: int, out: Path, **options: Any) -> None:
            began = time.process_time()
            try:
                out.mkdir(parents=True, exist_ok=True)
                findings = run(np.random.default_rng(seed), quick, **options)
            except (jm.InputError, OSError) as error:
                raise click.UsageError(str(error)) from error
            for title, table in findings.tables.items():
                table.to_csv(out / f"experiment-{name}-{title}.csv", index=False)
                text = table.to_string(index=False, max_rows=80, float_format="{:.4g}".format)
                click.echo(f"{title}\n{text}\n")
            findings.figure.savefig(out / f"experiment-{name}.png", dpi=80)
            click.echo(f"Written to {out}, after {time.process_time() - began:.0f} s of CPU.")

        return command

    return decorate


def panels(rows: int, columns: int) -> tuple[Figure, list[Any]]:
    figure = Figure((4.4 * columns, 3.4 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel().tolist()
    for each in axes:
        each.set_prop_cycle(color=COLOURS)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def mean_with_error(name: str, values: Any) -> dict[str, float]:
    """The mean of independent replicates, and its Monte Carlo standard error."""
    series = pd.Series(values, dtype=float)
    return {name: series.mean(), f"{name}_se": series.sem()}
