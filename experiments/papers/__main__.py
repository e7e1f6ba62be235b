"""`python -m experiments.papers`"""

from pathlib import Path

import click
import numpy as np
import pandas as pd

from experiments.harness import Findings, experiment, panels
from experiments.papers import azbel, bayes, differences, mixture, spline
from experiments.papers.rows import AGREES

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@experiment("papers")
@click.option("--us-tables", type=_FILE, help="All nine NCHS tables of 2014, by race and sex.")
@click.option("--mice", type=_FILE, help="The individual lifetimes of Kimball's 208 mice.")
def command(
    _: np.random.Generator, quick: bool, us_tables: Path | None, mice: Path | None
) -> Findings:
    """The five papers' tables: the printed value, ours, and the reason for each difference."""
    figure, axes = panels(2, 3)
    papers = {
        "spline": spline.rows(axes[0], quick),
        "mixture": mixture.rows(axes[1], us_tables, quick),
        "bayes": bayes.rows(axes[2], mice, quick),
        "azbel": azbel.rows(axes[3]),
        "differences": differences.rows(axes[4]),
    }
    values = pd.DataFrame(
        [{"paper": name, **row._asdict()} for name in papers for row in papers[name]]
    )
    for each in axes[:5]:
        each.legend(fontsize=8)
    agrees = (values["reason"] == AGREES).groupby(values["paper"], sort=False)
    counts = agrees.agg(values="size", agree="sum").reset_index()
    axes[5].barh(counts["paper"], counts["agree"], label="agree")
    axes[5].barh(
        counts["paper"], counts["values"] - counts["agree"], left=counts["agree"], label="differ"
    )
    axes[5].set(title="Printed values", xlabel="count", ylim=(4.5, -0.5))
    axes[5].legend(fontsize=8)
    return Findings({"values": values, "counts": counts}, figure)


if __name__ == "__main__":
    command()
