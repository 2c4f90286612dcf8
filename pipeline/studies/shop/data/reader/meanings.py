"""What a column of numbers means, by its values."""

import numpy as np

SAMPLE = 1_000_000


def grows_with_quantity(
    value: np.ndarray, quantity: np.ndarray, product: np.ndarray, presumed: bool
) -> bool:
    """Whether, within products, the value moves in proportion to the quantity."""
    known = np.flatnonzero((value > 0) & (quantity > 0))
    known = known[:: 1 + len(known) // SAMPLE]
    x, y, group = np.log(quantity[known]), np.log(value[known]), product[known]
    x -= (np.bincount(group, x) / np.maximum(np.bincount(group), 1))[group]
    if x @ x < 5:
        return presumed
    slope = (x @ y) / (x @ x)
    # Among totals a lower price sells more, so revenue may barely grow. A price never does.
    return bool(slope > (0.1 if presumed else 0.75))


def as_rate(values: np.ndarray) -> np.ndarray:
    """Shares, from a column of them or of percentages."""
    values = np.abs(np.nan_to_num(values))
    return np.minimum(values / (100 if values.max(initial=0) > 1 else 1), 1)
