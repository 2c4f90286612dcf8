"""Read the survey and the market table, and set aside the respondents that cannot be used."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError, SettingsError
from pipeline.studies.adoption.demand.categories import applicable_rules, chosen_categories
from pipeline.studies.adoption.settings import Model, Settings
from pipeline.tables import periods
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.activity import price_jumps
from pipeline.tables.datacheck.coverage import volume
from pipeline.tables.datacheck.panel import with_weights
from pipeline.tables.datacheck.review import Review
from pipeline.tables.limits import SAMPLE, check_size
from pipeline.tables.names import fold, suggest
from pipeline.tables.problems import Problems
from pipeline.tables.read import without_provenance
from pipeline.workflow.context import Context
from pipeline.workflow.raw import read_raw, start_review, write_review

MAX_PERIODS, MAX_VARIABLES, MAX_PANEL_ROWS = 400, 30, 30_000_000


def run(context: Context[Settings]) -> None:
    model, review = context.settings.model, start_review(context)
    raw, cleaning = read_raw(context, review=review), review.cleaning
    names = _categories(model, raw["market"], raw["ownership"])
    rules = applicable_rules(model, names)
    market, answers = (
        cleaning.drop(table, raw[table], ~raw[table]["category"].isin(names), "another category")
        for table in ("market", "ownership")
    )
    _check_prices(market, answers, names)
    households, demographics = _complete(raw["households"], raw.get("demographics"), cleaning)
    households = with_weights("households", households, review)
    households, answers = _consistent(households, answers, cleaning)
    households, answers = _in_time(households, answers, market, rules, cleaning)

    late = answers["position"] > periods.ordinal(market["period"]).max()
    if late.any() and context.settings.ingest.late_adoptions == "error":
        problems = Problems()
        missing = ", ".join(map(str, sorted(answers.loc[late, "first_period"].unique())[:12]))
        problems.add(
            answers[late],
            "first_period",
            f"the market table has no prices for {missing}",
            'Add them, or set ingest.late_adoptions = "censor" to count these as not yet bought.',
        )
        problems.raise_if_any()
    cleaning.count("ownership", "first purchase after the last period", late.sum(), "censored")
    adoptions = answers[~late].sort_values("position", kind="stable")
    adoptions = adoptions.drop_duplicates(["household_id", "category"])
    owners = adoptions["category"].value_counts().reindex(names, fill_value=0)
    if (owners == 0).any():
        raise InputError(
            f"No usable household adopts {owners.idxmin()} in the market table's periods, so its "
            "demand cannot be estimated. Leave it out of model.categories, or check the answers."
            + "".join(f"\n    {line}" for line in cleaning.lines())
        )
    rows = len(households) * market["period"].nunique()
    check_size("The number of households times periods", rows, MAX_PANEL_ROWS, SAMPLE)
    if not model.categories:
        names = tuple(sorted(names, key=lambda name: (name in dict(rules), -owners[name], name)))

    context.write("households", without_provenance(households))
    kept = demographics[demographics["household_id"].isin(households["household_id"])]
    context.write("demographics", without_provenance(kept))
    context.write("adoptions", adoptions[["household_id", "category", "first_period"]])
    context.write("market", without_provenance(market))
    context.write("categories", {"category": names})
    context.write("prerequisites", pd.DataFrame(list(rules), columns=["category", "needs"]))
    context.say(
        f"{len(households):,} of {len(raw['households']):,} households kept. Owners: "
        + ", ".join(f"{owners[name]:,} {name}" for name in names)
        + ".",
        *(
            f"model.prerequisites: '{name}' is not a category here, so its rule does not apply."
            for name, _ in model.prerequisites
            if fold(name) not in names
        ),
    )
    write_review(context, review, _sales(market, adoptions, review))


def _sales(market: pd.DataFrame, adoptions: pd.DataFrame, review: Review) -> pd.DataFrame:
    """First purchases and prices by period, checked for periods without any and for jumps."""
    bought = adoptions.groupby(["first_period", "category"]).size()
    keys = pd.MultiIndex.from_frame(market[["period", "category"]])
    sales = market.assign(units=bought.reindex(keys, fill_value=0).to_numpy())
    sales = sales.rename(columns={"category": "product"})
    for name, own in sales.groupby("product"):
        counts, noun = own.set_index("period")["units"], f"first purchases of {name}"
        review.warn(volume("ownership", counts, noun=noun, durable=True).on_empty)
    review.warn(price_jumps("market", sales))
    return sales


def _categories(model: Model, market: pd.DataFrame, answers: pd.DataFrame) -> tuple[str, ...]:
    priced, chosen = sorted(market["category"].unique()), chosen_categories(model)
    for name in chosen:
        if name not in priced:
            raise SettingsError(
                f"Setting model.categories: the market table has no '{name}'. "
                f"{suggest(name, priced)}"
            )
    if not chosen:
        problems = Problems()
        problems.add(
            answers[~answers["category"].isin(priced)],
            "category",
            "not in the market table",
            "Add its prices, correct the name, or list the categories to use in model.categories.",
        )
        problems.raise_if_any()
        if not 2 <= len(priced) <= 4:
            raise InputError(
                f"The model takes two to four categories, and the market table has {len(priced)}: "
                f"{', '.join(priced[:12])}. Add one, or choose among them in model.categories."
            )
    return chosen or tuple(priced)


def _check_prices(market: pd.DataFrame, answers: pd.DataFrame, names: tuple[str, ...]) -> None:
    problems, every = Problems(), set(market["period"])
    check_size("The number of periods", len(every), MAX_PERIODS, "Use longer or fewer periods.")
    periods.check_consecutive(market, "period", problems)
    files = ", ".join(sorted(market["_file"].unique()))
    for name in names:
        if missing := sorted(every - set(market.loc[market["category"] == name, "period"])):
            problems.note(
                f"{files}: no price of {name} for {', '.join(map(str, missing[:12]))}.\n"
                "    Add it, or remove the period for every category if it is the first or last."
            )
    if len(every) < 3:
        problems.note(f"{files}: the price process needs at least three periods. Add more.")
    bought, kind = answers["first_period"].dropna(), periods.frequency(market["period"])
    if len(bought) and periods.frequency(bought) != kind:
        problems.note(f"{files} has a price for each {kind}. Give first_period as a {kind} too.")
    problems.raise_if_any()


def _complete(
    households: pd.DataFrame, demographics: pd.DataFrame | None, cleaning: Cleaning
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The households that have every covariate that others have."""
    liking = households["technology_preference"]
    unanswered = liking.isna() & liking.notna().any()
    households = cleaning.drop("households", households, unanswered, "no technology preference")
    if demographics is None:
        return households, pd.DataFrame(columns=["household_id", "variable", "value"])
    variables = sorted(demographics["variable"].unique())
    check_size("The number of demographic variables", len(variables), MAX_VARIABLES, "Use fewer.")
    if "constant" in variables:
        raise InputError("demographics: the model adds its own 'constant'. Remove or rename yours.")
    for variable in variables:
        given = demographics[(demographics["variable"] == variable) & demographics["value"].notna()]
        lacking = ~households["household_id"].isin(given["household_id"])
        households = cleaning.drop("households", households, lacking, f"no value for {variable}")
    return households, demographics


def _consistent(
    households: pd.DataFrame, answers: pd.DataFrame, cleaning: Cleaning
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The households whose two answers agree on every product, and their purchases."""
    dated, owns = answers["first_period"].notna(), answers["owns"].astype("boolean")
    for rule, wrong in (
        ("owns a product but gives no first purchase", owns.fillna(False) & ~dated),
        ("gives a first purchase but denies owning", ~owns.fillna(True) & dated),
    ):
        households = _without(households, answers.loc[wrong, "household_id"], rule, cleaning)
    asked = answers.groupby("household_id")["category"].nunique()
    silent = households["household_id"].map(asked).fillna(0) < answers["category"].nunique()
    cleaning.count("households", "no row for a category", silent.sum(), "taken as not owning it")
    purchases = answers[dated & answers["household_id"].isin(households["household_id"])]
    return households, purchases.assign(position=periods.ordinal(purchases["first_period"]))


def _in_time(
    households: pd.DataFrame,
    purchases: pd.DataFrame,
    market: pd.DataFrame,
    rules: tuple[tuple[str, str], ...],
    cleaning: Cleaning,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The households that enter with nothing and buy nothing before its prerequisite."""
    early = purchases["position"] < periods.ordinal(market["period"]).min()
    rule = f"first purchase before {market['period'].min()}"
    households = _without(households, purchases.loc[early, "household_id"], rule, cleaning)
    first = purchases.groupby(["household_id", "category"])["position"].min().unstack()
    for name, needed in rules:
        times = first.reindex(columns=[name, needed]).fillna(np.inf)
        ahead = first.index[times[name] < times[needed]]
        households = _without(households, ahead, f"{name} without or before {needed}", cleaning)
    return households, purchases[purchases["household_id"].isin(households["household_id"])]


def _without(
    households: pd.DataFrame, ids: pd.Series | pd.Index, rule: str, cleaning: Cleaning
) -> pd.DataFrame:
    return cleaning.drop("households", households, households["household_id"].isin(ids), rule)
