"""Deviations from a regime's prices, to be judged on exact demand."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.numerics.deviation import best_deviation
from pipeline.studies.razors.supply.regimes import Game, Outcome


@dataclass(frozen=True)
class Trial:
    """Prices that a player, who earns the profits marked in `earns`, could bring about."""

    player: str
    earns: np.ndarray
    points: np.ndarray
    wholesale: np.ndarray


def trials(game: Game, regime: str, outcome: Outcome, step: float, seed: int) -> list[Trial]:
    """For each player: a step each way in each price, the observed prices, and a search's best."""
    formats = game.channel.market.formats
    players, found = np.arange(len(formats) + 2), []
    Lead = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

    def add(player: str, earns: np.ndarray, claimed: np.ndarray, lead: Lead, points: int) -> None:
        low, high = (np.full(len(claimed), bound) for bound in game.bounds)
        searched = best_deviation(
            lambda choices: game.profits(*lead(choices)) @ earns,
            claimed,
            low,
            high,
            seed,
            points,
            5,
        )
        moves = step * np.vstack([np.eye(len(claimed)), -np.eye(len(claimed))])
        choices = np.vstack([np.clip(claimed + moves, low, high), searched.point, 0 * claimed])
        choices = choices[np.abs(choices - claimed).max(axis=1) > step / 10]
        found.append(Trial(player, earns, *lead(choices)))

    def retail(controls: np.ndarray, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.tile(outcome.point, (len(choices), 1))
        points[:, controls] = np.tile(choices, len(controls) // choices.shape[1])
        return points, np.tile(outcome.wholesale, (len(choices), 1))

    everything = partial(retail, np.arange(len(outcome.point)))
    if regime == "integrated":
        add("maker", players == players[-1], outcome.point[:2], everything, 256)
    elif regime == "collusion":
        add("all formats", players < len(formats), outcome.point, everything, 256)
    else:
        for k, name in enumerate(formats):
            own = np.array([2 * k, 2 * k + 1])
            add(name, players == k, outcome.point[own], partial(retail, own), 256)
    if regime == "wholesale":
        add(
            "maker",
            players == players[-2],
            outcome.wholesale,
            lambda w: (game.retail_nash(w)[0], w),
            32,
        )
    return found
