"""The families that borrow their shape from other curves."""
