"""Results on their way out: tables, plots, the HTML report and saved fits.

Writing a table imports neither JAX nor matplotlib.
"""

from jaxmort.report.tables import write

__all__ = ["write"]
