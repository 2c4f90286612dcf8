"""The published estimates, and an industry drawn from them. No estimator imports this."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from pipeline.studies.consoles.demand.equilibrium import Outcome, sell, value_games
from pipeline.studies.consoles.model import (
    Catalogue,
    Industry,
    Market,
    Rules,
    Titles,
    demand_at,
    explained,
)
from pipeline.studies.consoles.supply import porting
from pipeline.studies.consoles.supply.versions import Versions
from pipeline.workflow.settings import flatten

Paper = Mapping[str, Any]


def published(paper: Paper, specification: str = "iv") -> dict[str, float]:
    """A column of Table 1 or 6, with our month effects in place of the unprinted ones."""
    values = dict(flatten(paper["estimates"][specification]))
    for side in ("hardware", "software"):
        effects = paper[side]["month_effects"]
        values |= {f"{side}.month.{m + 1:02d}": effects[m] - effects[0] for m in range(1, 12)}
    for name in [name for name in values if name.startswith("hardware.console.")]:
        values[name] += paper["hardware"]["month_effects"][0]
    return values


def draw_market(
    paper: Paper, count: int, grids: Mapping[str, int], rng: np.random.Generator
) -> tuple[Market, Outcome]:
    """Draw utilities, let developers choose their platforms, and compute the sales."""
    values, facts = published(paper), paper["industry"]
    households = np.linspace(facts["first_households"], facts["last_households"], facts["months"])
    origin = facts["first_year"] * 12 + facts["first_month"] - 1
    industry = Industry(tuple(facts["consoles"]), np.array(facts["launch"]), households, origin)
    rate, price, appeal = _consoles(paper["hardware"], industry, values, rng)
    games = paper["software"]
    titles, quality = _titles(games, industry, count, rng)
    versions, game_price = _versions(games, industry, titles, quality, values, rng)

    demand = demand_at(values, Rules(), grids)
    choices = porting.open_choices(industry, titles.release, titles.tied < 0)
    start = choices | versions.observed
    base = sell(industry, demand, value_games(industry, demand, *versions.offer(start)), appeal)
    rule = (np.full(12, games["price_intercept"]), games["price_slope"])
    expected = porting.prospects(industry, versions, values, rule, porting.Terms(**paper["terms"]))
    cost = np.array(paper["porting"]["cost"]) * games["titles"] / count
    found = porting.solve_porting(base, versions, expected, cost, choices, start)
    outcome, offered = found.outcome, found.chosen.ravel()[versions.catalogue.version]
    market = Market(
        industry,
        titles,
        outcome.library.catalogue,
        outcome.adoption.units,
        price * industry.live,
        outcome.game_units,
        game_price[offered],
        rate,
        float(outcome.adoption.owners[-1]),
        industry.months - 1,
    )
    return market, outcome


def _autoregression(shocks: np.ndarray, persistence: float) -> np.ndarray:
    """Along the first axis, from a stationary start."""
    path = shocks.copy()
    path[0] /= np.sqrt(1 - persistence**2)
    for t in range(1, len(path)):
        path[t] += persistence * path[t - 1]
    return path


def _consoles(
    inputs: Paper, industry: Industry, values: Mapping[str, float], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape, yen = industry.age.shape, inputs["yen"]
    swing = _autoregression(rng.normal(0, yen["shock_sd"], shape[0]), yen["persistence"])
    price = np.zeros(shape)
    for j, name in enumerate(industry.consoles):
        for month, listed in inputs["list_price"][name]:
            price[month:, j] = listed
    price += yen["pass_through"] * swing[:, None] + rng.normal(0, inputs["price_sd"], shape)
    xi = _autoregression(rng.normal(0, inputs["shock_sd"], shape), values["hardware.persistence"])
    season = industry.season(np.arange(shape[0]))[:, None]
    effects = np.array([values[f"hardware.console.{name}"] for name in industry.consoles])
    appeal = effects + explained(values, "hardware", price, industry.age, season) + xi
    return yen["mean"] + swing, price, appeal


def _titles(
    inputs: Paper, industry: Industry, count: int, rng: np.random.Generator
) -> tuple[Titles, np.ndarray]:
    months, entry = np.arange(industry.months), industry.launch.max()
    weight = np.array(inputs["release_weights"])[industry.season(months)]
    weight = weight * np.where(months < entry, inputs["early_release_weight"], 1)
    release = rng.choice(months, count, p=weight / weight.sum())
    hits = inputs["hits"]
    placed = np.round(np.array(inputs["launch_titles"]) * count / inputs["titles"]).astype(int)
    release[len(hits) : len(hits) + placed.sum()] = np.repeat([0, entry], placed)
    tied = rng.choice(len(industry.launch), count, p=inputs["tie_shares"])
    tied = np.where(release < entry, 0, np.where(rng.random(count) < inputs["tied"], tied, -1))
    quality = np.zeros(count)
    for group, bonus in enumerate([0.0, *inputs["tie_quality"]], -1):
        size = (tied == group).sum()
        quantiles = rng.permutation(ndtri((np.arange(size) + 0.5) / size))
        quality[tied == group] = inputs["quality_mean"] + bonus + inputs["quality_sd"] * quantiles
    # Fewer titles are better ones, so that a console's library keeps about the same worth.
    quality += np.log(inputs["titles"] / count)
    for index, hit in enumerate(hits):
        tied[index] = industry.consoles.index(hit["console"])
        release[index], quality[index] = hit["month"], hit["quality"]
    names = np.array([f"title {number:05d}" for number in range(1, count + 1)])
    first_party = (tied >= 0) & (rng.random(count) < inputs["first_party"])
    return Titles(names, rng.choice(inputs["genres"], count), release, tied, first_party), quality


def _versions(
    inputs: Paper,
    industry: Industry,
    titles: Titles,
    quality: np.ndarray,
    values: Mapping[str, float],
    rng: np.random.Generator,
) -> tuple[Versions, np.ndarray]:
    consoles, life = len(industry.launch), inputs["months_on_sale"]
    title, console = np.divmod(np.arange(len(quality) * consoles), consoles)
    first = titles.release[title]
    length = np.minimum(life, industry.months - first) * (first >= industry.launch[console])
    every = Catalogue(title, console, first, length)
    shocks = rng.normal(0, inputs["shock_sd"], (life, len(title)))
    path = np.empty_like(shocks)
    path[0] = rng.choice(inputs["launch_prices"], len(quality), p=inputs["launch_shares"])[title]
    for age in range(1, life):
        noise = rng.normal(0, inputs["price_sd"], len(title)) - shocks[age]
        mean = inputs["price_intercept"] + inputs["price_slope"] * path[age - 1]
        path[age] = np.maximum(inputs["lowest_price"], mean + noise)
    price = path[every.age, every.version]
    zeta = explained(values, "software", price, every.age, industry.season(every.month))
    zeta += _autoregression(shocks, values["software.persistence"])[every.age, every.version]
    zeta += quality[title][every.version]
    tied = titles.tied[:, None] == np.arange(consoles)
    shape = tied.shape
    return Versions(every, zeta, tied, quality[title].reshape(shape), path[0].reshape(shape)), price
