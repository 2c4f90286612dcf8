"""What these data cannot show: a price that never moves, or a product that never sells."""

from pipeline.studies.ebooks.demand.books import EBOOK, PRINT
from pipeline.studies.ebooks.demand.panel import Panel
from pipeline.studies.ebooks.model import Market
from pipeline.workflow.blind_spots import BlindSpot, never_moves


def blind_spots(market: Market, panel: Panel) -> list[BlindSpot]:
    """Only the periods with households count."""
    seen, spots = sorted(set(panel.period)), []
    if not panel.bought_device.any():
        spots.append(BlindSpot("no device was sold", ("device_price.base", "book_weight")))
    elif never_moves(market.device_price[seen]):
        spots.append(BlindSpot("the device's price never moves", ("device_price.base",)))
    still = [
        name
        for name, prices in (("print", market.print_price), ("e-book", market.ebook_price))
        if never_moves(prices[seen])
    ]
    if len(still) == 2:
        spots.append(BlindSpot("book prices never move", ("book_price.base",)))
    elif still:  # one coefficient serves both formats
        spots.append(BlindSpot(f"{still[0]} prices never move"))
    genres, formats = panel.occasions[:, 1], panel.occasions[:, 2]
    for kind, name in ((EBOOK, "e-book"), (PRINT, "print book")):
        unsold = [g for at, g in enumerate(market.genres) if kind not in formats[genres == at]]
        if unsold:
            tastes = tuple(f"ebook_taste.{genre}" for genre in unsold)
            spots.append(BlindSpot(f"no {name} of {', '.join(unsold)} was sold", tastes))
    return spots
