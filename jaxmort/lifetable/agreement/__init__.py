"""How well deaths agree with a fitted curve or a standard table."""
