"""`jaxmort models`"""

from textwrap import fill

import click


@click.command("models")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the models, or describe one.

    With NAME, print its formula, parameters, bounds and source, and what R's MortalityLaws calls
    them.
    """
    from jaxmort.models.catalogue import resolve
    from jaxmort.models.description import describe, listing
    from jaxmort.surfaces.catalogue import SURFACES, surface_named

    if not name:
        click.echo(f"{listing()}\n\n" + fill(f"Over age and year: {', '.join(SURFACES)}.", 100))
    elif name != "p-spline" and (surface := surface_named(name)):
        click.echo(
            f"{surface.name}, for `jaxmort surface` and `jaxmort forecast`\n{surface.formula}"
        )
    else:
        click.echo(describe(resolve(name)))
