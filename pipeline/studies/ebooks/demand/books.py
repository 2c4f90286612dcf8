"""Book quantities and formats within one genre (Eqs. 2, 4 and 15).

With latent x = a - b p for each format, a household buys floor(x) books of the format with the
larger x, and none if that is below 1. So Pr(n books, this format) is the integral over [n, n + 1)
of this format's normal density times the other's normal distribution function. A non-owner has
no other format. Slopes are in the print mean, the e-book mean and the standard deviation.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from pipeline.numerics.lane_math import exp_lanes, normal_lanes
from pipeline.numerics.lanes import LANES, aligned, any_of, largest, load, store, where
from pipeline.numerics.machine_code import inlined, lean
from pipeline.numerics.quadrature import unit_nodes

NODES, WEIGHTS = unit_nodes(4)
# Four nodes integrate a unit cell to 1e-6 at a standard deviation of 1, and to 1e-3 at this one.
SMALLEST_SD = 0.4
TAIL = 7.0
ROOT_TWO_PI = math.sqrt(2 * math.pi)

NONOWNER_PRINT, NONOWNER_SQUARE, OWNER_PRINT, OWNER_EBOOKS, OWNER_SQUARE, OWNER_ANY_PRINT = range(6)
NONE, PRINT, EBOOK, UNKNOWN = range(4)


def expectations(
    print_mean: np.ndarray, ebook_mean: np.ndarray, sd: float, slopes: bool = True
) -> np.ndarray:
    """Expected books, E[x^2; x >= 1] and Pr(print), indexed `[..., quantity, value or slope]`.

    Surplus (Eq. 4) is the expected square over 2b.
    """
    first = np.maximum(np.trunc(print_mean - TAIL * sd), 1)
    last = np.trunc(np.maximum(np.maximum(print_mean, ebook_mean), 1) + TAIL * sd)
    found = _integrate(first, last, print_mean, ebook_mean, 0.0, sd, 4 if slopes else 1)
    return np.moveaxis(found, (0, 1), (-2, -1))


def record_probabilities(
    records: np.ndarray,
    print_mean: np.ndarray,
    ebook_mean: np.ndarray,
    sd: float,
    any_print: np.ndarray,
    seen: np.ndarray,
    hidden: np.ndarray,
    seller: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of what the data show for one household in one genre.

    A record is (group, period, genre, format, quantity, retailer). `seen[period, genre, owner,
    retailer]` is the chance that print books are bought there, and its last entry the chance that
    they are seen at all; `hidden` is the chance that they are not. An empty record is no purchase
    or a hidden one, and an unknown format is summed over (footnote 9).

    Returns `[5, level, holding, record]`, where holding 0 is a non-owner: the probability, its
    three slopes, and its slope in the retailer chance. All are multiplied by exp(shift[record]),
    also returned, which keeps a quantity far in the tail from underflowing.
    """
    group, period, genre, kind, count, outlet = records.T.copy()
    place = np.asarray(np.ravel_multi_index((group, period, genre), print_mean.shape[:3]))

    def by_record(table: np.ndarray, rows: np.ndarray = place) -> np.ndarray:
        return np.moveaxis(table.reshape(-1, *table.shape[3:]), 0, -1).take(rows, axis=-1)

    prints, ebooks = by_record(print_mean)[:, None], by_record(ebook_mean)
    top = np.maximum(
        np.where(kind == EBOOK, -np.inf, prints.max(axis=(0, 1))),
        np.where(kind == PRINT, -np.inf, ebooks.max(axis=(0, 1))),
    )
    shifts, books = 0.5 * (np.maximum(count - top, 0.0) / sd) ** 2, np.maximum(count, 1)
    shifts[kind == NONE] = 0.0
    cell = _integrate(books, books, prints, ebooks, shifts, sd, 4)

    found = np.empty((5, 2, ebooks.shape[1] + 1, len(records)))
    in_print = ((kind == PRINT) | (kind == UNKNOWN)) / books
    digital = (kind == EBOOK) | (kind == UNKNOWN) & ((outlet == seller) | (outlet < 0))
    other, owner, there = (
        cell[NONOWNER_PRINT, :, :, 0],
        cell[OWNER_PRINT],
        seen[period, genre, :, outlet],
    )
    found[4, :, 0], found[4, :, 1:] = other[0] * in_print, owner[0] * in_print
    found[:4, :, 0] = other * (in_print * there[:, 0])
    found[:4, :, 1:] = owner * (in_print * there[:, 1]) + cell[OWNER_EBOOKS] * (digital / books)

    empty = np.flatnonzero(kind == NONE)
    some, unseen = by_record(any_print, place[empty]), hidden[period[empty], genre[empty]].T
    found[..., empty] = _nothing_seen(prints[..., empty], ebooks[..., empty], sd, some, unseen)
    return found, shifts


def _nothing_seen(
    prints: np.ndarray, ebooks: np.ndarray, sd: float, any_print: np.ndarray, hidden: np.ndarray
) -> np.ndarray:
    """`record_probabilities` of empty records."""
    zp, ze = (1 - prints) / sd, (1 - ebooks) / sd
    dense_p, dense_e = (np.exp(-0.5 * z * z) / (ROOT_TWO_PI * sd) for z in (zp, ze))
    found, no_print, no_ebook = (
        np.zeros((5, 2, ebooks.shape[1] + 1, zp.shape[2])),
        ndtr(zp),
        ndtr(ze),
    )
    other, owner = found[:, :, :1], found[:, :, 1:]
    other[4], other[1] = ndtr(-zp), (hidden[0] - 1) * dense_p
    other[0], other[3] = no_print + hidden[0] * other[4], other[1] * zp
    owner[0], owner[1], owner[2] = no_print * no_ebook, -dense_p * no_ebook, -dense_e * no_print
    owner[3], owner[4] = owner[1] * zp + owner[2] * ze, any_print[:, :, 0]
    owner[:4] += hidden[1] * any_print.transpose(2, 0, 1, 3)
    return found


def _integrate(
    first: np.ndarray,
    last: np.ndarray,
    print_mean: np.ndarray,
    ebook_mean: np.ndarray,
    shift: np.ndarray | float,
    sd: float,
    parts: int,
) -> np.ndarray:
    """exp(shift) times `expectations` over `first` to `last` books, as `[quantity, part, ...]`."""
    given = (first, last, print_mean, ebook_mean, shift)
    shape = np.broadcast_shapes(*map(np.shape, given))
    size = math.prod(shape)
    rows, found = aligned(5, size + -size % LANES), aligned(6, parts, size + -size % LANES)
    for row, values in zip(rows, given, strict=True):
        row[:size].reshape(shape)[...] = values
    _add_counts(rows, float(sd), found)
    found[:, 1:] *= 1 / sd
    return found[..., :size].reshape(6, parts, *shape)


@inlined
def _add(
    found: np.ndarray, part: int, i: int, n: Any, x: Any, alone: Any, prints: Any, ebooks: Any
) -> None:
    """One node's densities, for a non-owner and for an owner's two formats."""
    terms = (n * alone, x * x * alone, n * prints, n * ebooks, x * x * (prints + ebooks), prints)
    for quantity in range(6):
        store(found, (quantity, part, i), load(found, (quantity, part, i)) + terms[quantity])


@lean
def _add_counts(rows: np.ndarray, sd: float, found: np.ndarray) -> None:
    for i in range(0, rows.shape[1], LANES):
        first, last, shift = load(rows, (0, i)), load(rows, (1, i)), load(rows, (4, i))
        for more in range(int(largest(last - first)) + 1):
            n = first + more
            for node in range(len(NODES)):
                x, weight = n + NODES[node], where(n <= last, WEIGHTS[node] / sd, 0.0)
                zp, ze = (x - load(rows, (2, i))) * (1 / sd), (x - load(rows, (3, i))) * (1 / sd)
                (alone, below_p), (rival, below_e) = normal_lanes(zp), normal_lanes(ze)
                tie = alone * rival
                if any_of(shift > 0):  # the cap is for a format that the record rules out
                    log_p, log_e = shift - 0.5 * zp * zp, shift - 0.5 * ze * ze
                    alone = exp_lanes(min(log_p, 500.0)) / ROOT_TWO_PI
                    rival = exp_lanes(min(log_e, 500.0)) / ROOT_TWO_PI
                    tie = exp_lanes(min(log_p - 0.5 * ze * ze, 500.0)) / (2 * math.pi)
                alone, tie = weight * alone, weight * tie
                prints, ebooks = alone * below_e, weight * rival * below_p
                _add(found, 0, i, n, x, alone, prints, ebooks)
                if found.shape[1] > 1:
                    bend_p, bend_e = zp * zp - 1, ze * ze - 1
                    by_sd = prints * bend_p - tie * ze, ebooks * bend_e - tie * zp
                    _add(found, 1, i, n, x, alone * zp, prints * zp, -tie)
                    _add(found, 2, i, n, x, 0 * alone, -tie, ebooks * ze)
                    _add(found, 3, i, n, x, alone * bend_p, by_sd[0], by_sd[1])
