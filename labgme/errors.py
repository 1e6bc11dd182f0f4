"""The two ways in which labgme fails. Each message is one line that names the cause and the remedy."""


class InputError(ValueError):
    """What the user gave cannot be used, and nothing was changed. Commands exit with status 2."""


class RunFault(RuntimeError):
    """An instrument, a peer, a solver or the database failed. Commands exit with status 1."""
