"""The `jaxmort` command. Its modules import JAX and pandas only once a verb runs."""

import io
import os
import sys
import warnings
from importlib import import_module

import click

from jaxmort.cli.output import show
from jaxmort.errors import InputError, NothingFittedError
from jaxmort.version import __version__

_VERBS = (
    "fit",
    "compare",
    "table",
    "log-rank",
    "contrast",
    "decompose",
    "combined",
    "incidence",
    "experience",
    "surface",
    "forecast",
    "project",
    "joint-annuity",
    "backtest",
    "read",
    "models",
    "verify",
)


class _Verbs(click.Group):
    """Each verb is the `command` of the module of its name. No fault reaches a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_VERBS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = f"jaxmort.cli.{cmd_name.replace('-', '_')}"
        return import_module(module).command if cmd_name in _VERBS else None

    def invoke(self, ctx: click.Context) -> object:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # a label may not be in its encoding
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except KeyboardInterrupt:
            # Files are closed by now. A normal exit would wait for the compiler's threads.
            show("\nAborted!", err=True)
            os._exit(1)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except (InputError, OSError) as error:
            show(f"Error: {error}", err=True)
            sys.exit(1 if isinstance(error, NothingFittedError) else 2)
        except Exception as error:
            if os.environ.get("JAXMORT_DEBUG"):
                raise
            click.echo(
                f"Error: jaxmort failed with {type(error).__name__}: {error}\n"
                "This is a fault in jaxmort. Set JAXMORT_DEBUG=1 to see where it arose.",
                err=True,
            )
            sys.exit(1)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    show(f"Warning: {message}", err=True)


@click.group("jaxmort", cls=_Verbs, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jaxmort")
def main() -> None:
    """Fit the force of mortality, for one curve or thousands.

    Try: jaxmort fit example:denmark --out fits.csv
    """
