"""The ways to estimate. `registry.py` lists them."""
