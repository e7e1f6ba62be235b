"""Improvement scales, as they are published."""
