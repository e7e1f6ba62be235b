"""Sample paths of future rates, and what is worked out from them."""
