"""Covariates on the models of any other family."""
