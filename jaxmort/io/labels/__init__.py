"""What the text of one cell says: a number, an age, a heading."""
