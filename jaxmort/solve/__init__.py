"""Bounded optimisers and multi-start for any objective, and their batched execution."""
