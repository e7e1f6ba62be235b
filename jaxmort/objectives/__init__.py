"""Likelihoods and losses: a model and one curve's data to a number."""
