import tomllib
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import logsumexp

from pipeline.studies.razors import STUDY
from pipeline.studies.razors.paper import paper_world
from pipeline.workflow.settings import load_settings


@pytest.fixture(scope="session")
def defaults():
    return load_settings(STUDY.settings, STUDY.specs)


@pytest.fixture(scope="session")
def world():
    return paper_world(tomllib.loads((STUDY.specs / "parameters.toml").read_text("utf-8")))


@pytest.fixture(scope="session")
def oracle():
    return policy_iteration


def policy_iteration(market, model, who):
    """Eq. 2-14 written out state by state, and solved with a general sparse solver."""
    cap, beta, places = model.stock_cap, model.discount, range(len(market.shelf))
    dull = np.clip(np.ceil(np.log(1e-3) / np.log(who.retention)), 2, model.max_age).astype(int)
    states = [
        (owner, r, age, b)
        for owner, r in product((True, False), range(len(market.systems)))
        if owner or r != market.tied
        for age, b in product(range(dull[r] + 1), range(cap + 1))
    ]
    index, count = {state: i for i, state in enumerate(states)}, len(states)
    utility = np.full((*market.shelf.shape, count), -np.inf)
    after = np.zeros((2, *utility.shape), int)
    for (i, (owner, r, age, b)), k in product(enumerate(states), places):
        shave = who.utility[r] * who.retention[r] ** age * (age < dull[r])
        for slot, pack in enumerate(market.shelf[k]):
            new, q, razor = market.system[pack], market.blades[pack], market.razor[pack]
            if slot == 0 or (pack >= 0 and new == r and not razor):
                q = q if slot else 0
                utility[k, slot, i] = shave + (who.purchase + who.habit) * (slot > 0)
                keep = index[owner, r, min(age + 1, dull[r]), min(b + q, cap)]
                after[:, k, slot, i] = keep, index.get((owner, r, 0, min(b + q - 1, cap)), keep)
            elif pack >= 0 and new != r and (owner or razor or new != market.tied):
                salvage = who.salvage * who.utility[r] * b
                utility[k, slot, i] = who.utility[new] + who.purchase + salvage
                after[:, k, slot, i] = index[bool(owner or razor), new, 1, min(q - 1, cap)]
    after += count * np.array(places)[:, None, None]
    rows = np.broadcast_to(np.arange(count * len(places)).reshape(-1, 1, count), utility.shape)
    mixing, value = sparse.kron(who.visits, sparse.eye(count)), np.zeros(count * len(places))
    for _ in range(50):
        best = np.where(value[after[1]] > value[after[0]], after[1], after[0])
        choices = (utility + beta * value[best])[:, None] - who.price * market.prices[..., None]
        inclusive = logsumexp(choices, axis=2, keepdims=True)
        gap = mixing @ np.einsum("km,kmi->ki", market.frequency, inclusive[:, :, 0]).ravel() - value
        if np.abs(gap).max() < 1e-9:
            return SimpleNamespace(
                value=value.reshape(len(places), count),
                index=index,
                before_prices=utility + beta * value[best],
                following=best % count,
            )
        chance = np.einsum("km,kmsi->ksi", market.frequency, np.exp(choices - inclusive))
        moves = sparse.csr_array((chance.ravel(), (rows.ravel(), best.ravel())), mixing.shape)
        value = value + spsolve((sparse.eye(len(value)) - beta * mixing @ moves).tocsc(), gap)
    raise AssertionError("policy iteration did not converge")
