"""Bounded optimisers and multi-start for any objective."""
