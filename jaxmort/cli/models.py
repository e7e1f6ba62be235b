"""`jaxmort models`"""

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

    click.echo(describe(resolve(name)) if name else listing())
