"""What is worked out from the state of a fit."""
