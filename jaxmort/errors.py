"""What jaxmort raises and warns with."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the place and the remedy."""


class ExtrapolationWarning(UserWarning):
    """A fitted curve was read where the data do not support it."""


class NothingFittedError(InputError):
    """The input is valid, but no curve or surface in it has a fit."""
