"""What the data cannot show, such as the effect of a price that never moves.

`estimate` names each blind spot. Every later stage repeats it, and marks its tables with it.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.inference.results import BY_PRIOR, UNIDENTIFIED, Fit
from pipeline.workflow.context import Context

# Prices that differ by less than this share differ by rounding.
STILL = 1e-3


@dataclass(frozen=True)
class BlindSpot:
    """`reason` is a clause, and `parameters` are those that it leaves without evidence, if any."""

    reason: str
    parameters: tuple[str, ...] = ()


def never_moves(prices: np.ndarray) -> bool:
    """Whether each column of `prices[period, ...]` holds one price throughout."""
    return bool((np.ptp(prices, axis=0) <= STILL * np.abs(prices).max(axis=0)).all())


def name_blind_spots(
    context: Context[Any], fit: Fit, spots: Iterable[BlindSpot], fixed: Collection[str]
) -> Fit:
    """Record the blind spots whose parameters the user has not `fixed`, and note them in `fit`."""
    reasons: dict[str, str] = {}
    rows = []
    for spot in spots:
        free = [name for name in spot.parameters if name in fit.names and name not in fixed]
        reasons |= dict.fromkeys(free, spot.reason)
        if free:
            rows.append(f"{', '.join(free)} ({UNIDENTIFIED}, since {spot.reason})")
            context.warn(
                f"Not identified: {', '.join(free)}, since {spot.reason}. Bring data in which that "
                "is not so, or set a value from other evidence under [estimate.fixed]."
            )
        elif not spot.parameters:
            rows.append(f"the model's form, since {spot.reason}")
            context.warn(f"Only the model's form says what other prices would do: {spot.reason}.")
    if rows:
        context.write("blind_spots", {"rests_on": rows})
    return _noted(fit, reasons)


def _noted(fit: Fit, reasons: Mapping[str, str]) -> Fit:
    """An error from a prior still means something. One from the model's form does not."""
    notes, errors = list(fit.notes), fit.std_error.copy()
    for name, reason in reasons.items():
        index = fit.names.index(name)
        if BY_PRIOR in notes[index]:
            opening = "" if UNIDENTIFIED in notes[index] else f"{UNIDENTIFIED}, so "
            notes[index] = f"{opening}{notes[index]}; {reason}"
        else:
            notes[index], errors[index] = f"{UNIDENTIFIED}: {reason}", np.nan
    return replace(fit, notes=tuple(notes), std_error=errors)
