"""From each kind of data to padded blocks."""
