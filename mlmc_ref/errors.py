"""The errors that the package raises on purpose."""


class InputError(ValueError):
    """The request cannot be run as given. The message names the cause and the remedy."""


class NonFiniteError(InputError):
    """A particle's state stopped being finite."""


class Stop(Exception):
    """A run cannot go on, for the reason given. It reports what it has."""


class UnresolvedLayer(Stop):
    """A layer is too thin for any step that a run can afford. The message says which."""
