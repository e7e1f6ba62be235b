"""The one curve, what makes it, and the measures of it. None of this knows a model."""
