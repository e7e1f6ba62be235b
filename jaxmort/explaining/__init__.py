"""What takes several curves at once: differences, their parts, and causes of death."""
