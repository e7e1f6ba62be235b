"""Each kind of result, as hazards on any steps of age."""
