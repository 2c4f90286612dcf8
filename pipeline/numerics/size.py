"""Refusing a problem that is too large, before the memory is asked for."""

from pipeline.errors import InputError


def check_size(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse `size` above `limit`. `what` names the count, such as "The number of states"."""
    if size > limit:
        raise InputError(f"{what} is {size:,}, above the limit of {limit:,}. {remedy}")
