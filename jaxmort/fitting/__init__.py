"""Running a job: on threads, on a cluster, and again on resampled data."""
