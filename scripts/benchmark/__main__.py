"""`scripts/bench`"""

import os
import platform
import re
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import click

import jaxmort as jm
from benchmark import processes, sections
from benchmark.measure import process

_SECTIONS = {
    each.__name__: each
    for each in (
        *(
            sections.curves,
            sections.uses,
            sections.forecasts,
            sections.decomposition,
            sections.knots,
            sections.lifetimes,
            sections.regression,
            sections.clusters,
            sections.surfaces,
            sections.posterior,
            sections.stream,
        ),
        *(processes.startup, processes.files, processes.database),
    )
}


def _machine(device: str) -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    # Asked in another process, since this one would keep hold of a GPU's memory.
    backend = None if device == "auto" else device
    ask = f"import jax; print(', '.join(d.device_kind for d in jax.devices({backend!r})))"
    versions = ", ".join(f"{name} {version(name)}" for name in ("jaxmort", "jax", "scipy", "numpy"))
    return (
        f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores; JAX devices: "
        f"{process([sys.executable, '-c', ask])[1].strip()}; Python {platform.python_version()}, "
        f"{versions}"
    )


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(_SECTIONS)))
@click.option("--data", default="example:denmark", help="Single-age deaths and exposures.")
@click.option("--device", type=click.Choice(["auto", "cpu", "gpu"]), default="auto")
@click.option("--model", "models", multiple=True, type=click.Choice(list(sections.AGES)))
@click.option("--peer-curves", default=100, help="How many evenly spread curves the peers fit.")
@click.option("--most", default=1_000_000, help="The lifetimes, and the longest stream.")
@click.option(
    "--beside",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="A checkout of another version of jaxmort, to time too.",
)
def main(
    parts: tuple[str, ...],
    data: str,
    device: str,
    models: tuple[str, ...],
    peer_curves: int,
    most: int,
    beside: Path | None,
) -> None:
    """Time jaxmort beside a SciPy loop and, where installed, R's MortalityLaws, mgcv, GeDS,
    flexsurv, StMoMo and DemoDecomp, and lifelines. Prints Markdown tables."""
    curves = jm.read(data)
    if "total" in curves.keys.get("sex", ()):
        curves = curves.sel(sex="female,male")
    click.echo(f"{_machine(device)}; {len(curves):,} curves")
    with tempfile.TemporaryDirectory() as folder:
        chosen = models or tuple(sections.AGES)
        setting = sections.Setting(
            curves, Path(folder), device, peer_curves, chosen, most, data, beside
        )
        for name in parts or _SECTIONS:
            click.echo(f"\n## {name}\n")
            for line in sections.markdown(_SECTIONS[name](setting)):
                click.echo(line)


main()
