"""Fits that go to a file as they come, in bounded memory, and resume after a kill."""

from jaxmort.streaming.api import STREAMED, Streamed, fit_to_file

__all__ = ["STREAMED", "Streamed", "fit_to_file"]
