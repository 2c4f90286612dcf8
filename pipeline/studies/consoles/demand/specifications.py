"""The specifications of Tables 1, 6 and 8. The readings of (i), (vii) and (viii) are ours."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pipeline.studies.consoles.model import Rules


@dataclass(frozen=True)
class Specification:
    """`absent` parameters are zero. With `holds_discount`, beta stays at the estimate of (iv)."""

    title: str
    rules: Rules = field(default_factory=Rules)
    absent: tuple[str, ...] = ()
    holds_discount: bool = False
    exogenous_price: bool = False


_ALIKE = ("taste_sd", "complementarity")
SPECIFICATIONS: Mapping[str, Specification] = {
    "i": Specification(
        "static",
        Rules(heterogeneous=False, multihoming=False, durable=False),
        (*_ALIKE, "discount", "hardware.persistence", "software.persistence"),
    ),
    "ii": Specification("dynamic", Rules(heterogeneous=False, multihoming=False), _ALIKE),
    "iii": Specification("heterogeneous", Rules(multihoming=False), ("complementarity",)),
    "iv": Specification("full model"),
    "v": Specification("no price instruments", holds_discount=True, exogenous_price=True),
    "vi": Specification("myopic", absent=("discount",)),
    "vii": Specification("no purchase timing", Rules(timing=False)),
    "viii": Specification("adjusted installed bases", Rules(shared_markets=True)),
    "releases": Specification("release counts", holds_discount=True),
}
TABLE_1 = ("i", "ii", "iii", "iv")
TABLE_6 = ("v", "vi", "vii", "viii")
