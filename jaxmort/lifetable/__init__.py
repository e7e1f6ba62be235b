"""Life tables and their relatives. Only what needs a fitted model imports JAX."""
