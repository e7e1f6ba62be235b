"""Laws: formulas with a few parameters."""
