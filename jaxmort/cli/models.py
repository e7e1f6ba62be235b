"""`jaxmort models`"""

import click


@click.command("models")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the models, or describe one."""
    from jaxmort.models.catalogue import MODELS, resolve

    for model in [resolve(name)] if name else MODELS.values():
        click.echo(f"{model.name:<10}{model.formula}")
