"""The errors that esbench raises on purpose. The command line prints them without a traceback."""


class EsbenchError(Exception):
    """Something could not be done, and the message says why."""


class InputError(EsbenchError, ValueError):
    """A matrix, vector, file or option was refused."""
