"""Building the manual, and running its examples."""
