"""Number the months, consoles and titles, and add ages, installed bases and platform sets."""

import numpy as np
import pandas as pd

from pipeline.numerics.size import check_size
from pipeline.studies.consoles.model import purchases
from pipeline.studies.consoles.settings import Settings
from pipeline.tables.periods import ordinal
from pipeline.workflow.context import Context

MAX_PATH_STATES = 20_000_000


def run(context: Context[Settings]) -> None:
    months = context.read("ingest", "market").sort_values("month")
    origin = ordinal(months["month"])[0]
    months["owners"] = np.nan
    if context.has("ingest", "ownership"):
        counted = context.read("ingest", "ownership").set_index("month")["owners"]
        months["owners"] = months["month"].map(counted)

    hardware, software = (context.read("ingest", name) for name in ("hardware", "software"))
    for table in (hardware, software):
        table["t"] = ordinal(table["month"]) - origin
    consoles = hardware.groupby("console").agg(launch=("t", "min"), units=("units", "sum"))
    consoles = consoles.sort_values(["launch", "units"], ascending=[True, False]).reset_index()
    number = pd.Series(consoles.index, consoles["console"])
    hardware = hardware.assign(j=hardware["console"].map(number)).sort_values(["j", "t"])
    hardware["age"] = hardware.groupby("j").cumcount()
    hardware["installed_base"] = hardware.groupby("j")["units"].cumsum()

    titles = context.read("ingest", "titles").sort_values("title").reset_index(drop=True)
    titles["release"] = ordinal(titles["release_month"]) - origin
    titles["tied"] = titles["tied_console"].map(number).fillna(-1).astype(int)
    software["k"] = software["title"].map(pd.Series(titles.index, titles["title"]))
    software = software.assign(j=software["console"].map(number)).sort_values(["k", "j", "t"])
    software["age"] = software.groupby(["k", "j"]).cumcount()
    versions = software[software["age"] == 0]
    titles["platforms"] = (2 ** versions["j"]).groupby(versions["k"]).sum()

    model, count = context.settings.model, len(purchases(len(consoles), True)[0])
    paths = max(2 * model.path_pairs, 1)
    check_size(
        "The number of months times purchases, types and paths",
        (len(months) + model.extra_months) * count * model.types * paths,
        MAX_PATH_STATES,
        "Lower model.path_pairs or model.types.",
    )
    context.write("months", months)
    context.write("consoles", consoles)
    context.write("hardware", hardware)
    context.write("titles", titles)
    context.write("software", software)
    context.say(
        f"{2 ** len(consoles)} inventories and {count} possible purchases; "
        f"{(hardware['age'] >= 2).sum():,} console-months and {(software['age'] >= 2).sum():,} "
        "title-months have the two lags that estimation needs."
    )
