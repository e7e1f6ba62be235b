"""Results on their way out: tables, plots, the HTML report and saved fits.

Writing a table imports neither JAX nor matplotlib.
"""

from typing import TYPE_CHECKING, Any

from jaxmort.report.tables import write

if TYPE_CHECKING:
    from jaxmort.report.saved.api import load

__all__ = ["load", "write"]


def __getattr__(name: str) -> Any:
    if name != "load":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from jaxmort.report.saved.api import load

    return load
