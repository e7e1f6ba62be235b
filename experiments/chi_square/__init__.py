"""The modified chi-square test, and the choice of knots that rests on it, by simulation."""
