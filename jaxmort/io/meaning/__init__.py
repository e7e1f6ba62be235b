"""What the columns of a table mean: ages, measures, units and keys."""
