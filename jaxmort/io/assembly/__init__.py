"""The pieces of every file, sheet and column, put together as one container."""
