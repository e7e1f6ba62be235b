"""Life tables and their relatives. Only what needs a fitted model imports JAX."""

from jaxmort.lifetable.agreement.api import graduation_tests
from jaxmort.lifetable.api import mu_from_lx, table
from jaxmort.lifetable.nonparametric import empirical
from jaxmort.lifetable.tabulation import tabulate

__all__ = ["empirical", "graduation_tests", "mu_from_lx", "table", "tabulate"]
