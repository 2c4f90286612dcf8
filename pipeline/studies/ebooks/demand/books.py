"""Book quantities and formats within one genre (Eqs. 2, 4 and 15).

With latent x = a - b p for each format, a household buys floor(x) books of the format with the
larger x, and none if that is below 1. So Pr(n books, this format) is the integral over [n, n + 1)
of this format's normal density times the other's normal distribution function. A non-owner has
no other format. Slopes are in the print mean, the e-book mean and the standard deviation.
"""

import math

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.numerics.quadrature import unit_nodes

NODES, WEIGHTS = unit_nodes(4)
# Four nodes integrate a unit cell to 1e-6 at a standard deviation of 1, and to 1e-3 at this one.
SMALLEST_SD = 0.4
TAIL = 7.0
ROOT_TWO_PI = math.sqrt(2 * math.pi)

NONOWNER_PRINT, NONOWNER_SQUARE, OWNER_PRINT, OWNER_EBOOKS, OWNER_SQUARE, OWNER_ANY_PRINT = range(6)
NONE, PRINT, EBOOK, UNKNOWN = range(4)


def expectations(print_mean: np.ndarray, ebook_mean: np.ndarray, sd: float) -> np.ndarray:
    """Expected books, E[x^2; x >= 1] and Pr(print), indexed `[..., quantity, value or slope]`.

    Surplus (Eq. 4) is the expected square over 2b.
    """
    prints, ebooks = np.broadcast_arrays(print_mean, ebook_mean)
    return _expectations(prints.flatten(), ebooks.flatten(), sd).reshape(*prints.shape, 6, 4)


@cached_njit()
def _cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@cached_njit()
def _pdf(z: float) -> float:
    return math.exp(-0.5 * z * z) / ROOT_TWO_PI


@cached_njit()
def _expectations(print_mean: np.ndarray, ebook_mean: np.ndarray, sd: float) -> np.ndarray:
    found = np.zeros((len(print_mean), 6, 4))
    for row in range(len(print_mean)):
        means, total = (print_mean[row], ebook_mean[row]), found[row]
        first, last = max(1, int(means[0] - TAIL * sd)), int(max(max(means), 1.0) + TAIL * sd)
        for count in range(first, last + 1):
            for node in range(len(NODES)):
                x, weight = count + NODES[node], WEIGHTS[node] / sd
                zp, ze = (x - means[0]) / sd, (x - means[1]) / sd
                alone, rival = weight * _pdf(zp), _pdf(ze)
                prints, ebooks = alone * _cdf(ze), weight * rival * _cdf(zp)
                tie = alone * rival
                as_nonowner = (alone, alone * zp, 0.0, alone * (zp * zp - 1))
                in_print = (prints, prints * zp, -tie, prints * (zp * zp - 1) - tie * ze)
                as_ebooks = (ebooks, -tie, ebooks * ze, ebooks * (ze * ze - 1) - tie * zp)
                for part in range(4):
                    total[NONOWNER_PRINT, part] += count * as_nonowner[part]
                    total[NONOWNER_SQUARE, part] += x * x * as_nonowner[part]
                    total[OWNER_PRINT, part] += count * in_print[part]
                    total[OWNER_EBOOKS, part] += count * as_ebooks[part]
                    total[OWNER_SQUARE, part] += x * x * (in_print[part] + as_ebooks[part])
                    total[OWNER_ANY_PRINT, part] += in_print[part]
        for quantity in range(6):
            for part in range(1, 4):
                total[quantity, part] /= sd
    return found


@cached_njit()
def _cell(
    count: int, mean: float, other: float, sd: float, shift: float, contested: bool
) -> tuple[float, float, float, float]:
    """exp(shift) Pr(`count` books of this format), and its slopes in `mean`, `other` and `sd`."""
    value = by_mean = by_other = by_sd = 0.0
    for node in range(len(NODES)):
        z, rival = (count + NODES[node] - mean) / sd, (count + NODES[node] - other) / sd
        density = WEIGHTS[node] * math.exp(shift - 0.5 * z * z) / (sd * ROOT_TWO_PI)
        wins = density * _cdf(rival) if contested else density
        tie = density * _pdf(rival) if contested else 0.0
        value += wins
        by_mean += wins * z
        by_other -= tie
        by_sd += wins * (z * z - 1) - tie * rival
    return value, by_mean / sd, by_other / sd, by_sd / sd


@cached_njit()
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

    Returns `[record, level, holding, 5]`, where holding 0 is a non-owner: the probability, its
    three slopes, and its slope in the retailer chance. All are multiplied by exp(shift[record]),
    also returned, which keeps a quantity far in the tail from underflowing.
    """
    holdings = ebook_mean.shape[4] + 1
    found, shifts = np.zeros((len(records), 2, holdings, 5)), np.zeros(len(records))
    for row in range(len(records)):
        group, period, genre = records[row, 0], records[row, 1], records[row, 2]
        kind, count, outlet = records[row, 3], records[row, 4], records[row, 5]
        prints, ebooks = print_mean[group, period, genre], ebook_mean[group, period, genre]
        if kind != NONE:
            top = ebooks.max() if kind == EBOOK else prints.max()
            top = max(top, ebooks.max()) if kind == UNKNOWN else top
            shifts[row] = 0.5 * (max(count - top, 0.0) / sd) ** 2
        for level in range(2):
            for holding in range(holdings):
                out, owner, version = (
                    found[row, level, holding],
                    min(holding, 1),
                    max(holding - 1, 0),
                )
                means = (prints[level], ebooks[level, version])
                if kind == NONE:
                    zp, ze = (1 - means[0]) / sd, (1 - means[1]) / sd
                    unseen = hidden[period, genre, owner]
                    if owner:
                        by_print, by_ebook = -_pdf(zp) * _cdf(ze) / sd, -_pdf(ze) * _cdf(zp) / sd
                        nothing = (
                            _cdf(zp) * _cdf(ze),
                            by_print,
                            by_ebook,
                            by_print * zp + by_ebook * ze,
                        )
                        some = any_print[group, period, genre, level, version]
                        for part in range(4):
                            out[part] = nothing[part] + unseen * some[part]
                        out[4] = some[0]
                    else:
                        out[0] = _cdf(zp) + unseen * _cdf(-zp)
                        out[1] = (unseen - 1) * _pdf(zp) / sd
                        out[3], out[4] = out[1] * zp, _cdf(-zp)
                    continue
                if kind != EBOOK:
                    cell = _cell(count, means[0], means[1], sd, shifts[row], owner == 1)
                    for part in range(4):
                        out[part] = cell[part] * seen[period, genre, owner, outlet]
                    out[4] = cell[0]
                if owner and (
                    kind == EBOOK or (kind == UNKNOWN and (outlet == seller or outlet < 0))
                ):
                    cell = _cell(count, means[1], means[0], sd, shifts[row], True)
                    out[0] += cell[0]
                    out[1] += cell[2]
                    out[2] += cell[1]
                    out[3] += cell[3]
    return found, shifts
