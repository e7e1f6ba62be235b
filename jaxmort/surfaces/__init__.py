"""Mortality by age and year: models, their fits, and forecasts."""
