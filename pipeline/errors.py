"""The failures that a user can act on. Each message names the cause and the remedy."""


class DynpriceError(Exception):
    """A failure that the command line reports in a few lines, with `exit_status`."""

    exit_status = 2


class InputError(DynpriceError):
    """An input file is missing, unreadable, or holds something impossible."""


class SettingsError(DynpriceError):
    """A setting or option is unknown, malformed, or does not fit the data."""


class OutputError(DynpriceError):
    """The output folder cannot be used: it is busy, full, or holds files that are not ours."""


class ClusterError(DynpriceError):
    """The Dask scheduler or its workers cannot be reached."""


class NumericalError(DynpriceError):
    """A computation gave no result that can be trusted."""

    exit_status = 3


class ConvergenceError(NumericalError):
    """A solver reached its iteration cap, or stalled, before its tolerance."""


class NonFiniteError(NumericalError):
    """A computation produced NaN or infinity."""
