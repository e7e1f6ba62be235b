"""Checking the engine's mathematics against independent computations."""

from jaxmort.verification.api import verify

__all__ = ["verify"]
