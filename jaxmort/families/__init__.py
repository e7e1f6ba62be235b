"""The families of models, a folder each. `registry.py` lists them."""
