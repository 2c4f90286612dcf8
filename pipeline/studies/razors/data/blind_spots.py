"""What these data cannot show: a price that never moves, or a product that never sells."""

from pipeline.studies.razors.model import Market, Panel
from pipeline.workflow.blind_spots import BlindSpot, never_moves


def blind_spots(market: Market, panel: Panel) -> list[BlindSpot]:
    """`ingest` refuses a tied system without sales, and leaves out any other."""
    prices = panel.prices[panel.present.any(axis=0)]
    if never_moves(prices):
        return [BlindSpot("no pack's price ever moves", ("mean.price", "sd.price"))]
    tied, system = market.system == market.tied, market.systems[market.tied]
    return [
        BlindSpot(f"the price of {system} {name} never moves")
        for name, packs in (("razors", tied & market.razor), ("refills", tied & ~market.razor))
        if never_moves(prices[:, market.by_slot(packs) > 0])
    ]
