"""Weight splitting at the edge of what a sample allows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import pysvydomain as sv
from pysvydomain.domain.splitting import equations, raking
from tests.common import world
from tests.domain.splitting import paper


def drawn(population, size, rng):
    sample = population.iloc[rng.choice(len(population), size, replace=False)]
    return sv.svydesign(ids="~1", weights="~w", data=sample.assign(w=len(population) / size))


def margin(x, weights, totals):
    """By linear programming, the largest m such that some split has every q_kd ≥ m N_d / N."""
    size, count, whole = len(x), len(totals), totals[:, 0].sum()
    by_row = sparse.kron(sparse.eye_array(size), np.ones((1, count)))
    sums = sparse.vstack([by_row, sparse.kron(x.T * weights / whole, sparse.eye_array(count))])
    floor = sums @ np.tile(totals[:, 0] / whole, size)
    found = optimize.linprog(
        np.r_[np.zeros(size * count), -1],
        A_eq=sparse.hstack([sums, floor[:, None]]),
        b_eq=np.r_[np.ones(size), totals.T.ravel() / whole],
        bounds=[(0, None)] * (size * count) + [(None, 1)],
    )
    return found.x[-1]


def test_no_split_is_found_only_where_none_exists():
    towns, rng = sv.datasets.load("mu284").assign(N=1), np.random.default_rng(2)
    columns, outcomes = ["N", "P75", "S82"], []
    totals = towns.groupby("REG")[columns].sum().to_numpy(float)
    for _ in range(20):
        design = drawn(towns, 64, rng)
        x, a = design.data[columns].to_numpy(float), design.data["w"].to_numpy()
        exists = margin(x, a * paper.raked(a, x, totals.sum(axis=0)), totals) > 0
        try:
            sv.svydomain_split("SS82 ~ P75 + S82", design, "~REG", population=towns, alpha=0.3)
        except sv.PopulationError:
            outcomes.append((exists, False))
        else:
            outcomes.append((exists, True))
    assert set(outcomes) == {(True, True), (False, False)}


@pytest.mark.parametrize("most_direct", [0, raking.MOST_DIRECT])
def test_domains_whose_mean_is_the_least_value(most_direct, monkeypatch):
    """Children earn next to nothing, so their domains can take weight from few kinds of row."""
    monkeypatch.setattr(raking, "MOST_DIRECT", most_direct)
    monkeypatch.setattr(raking, "MOST_STEPS", 50)
    silc = sv.datasets.load("eusilc")
    domain = 4 * silc["db040"].cat.codes + np.digitize(silc["age"], [16, 50, 65])
    people = pd.DataFrame(
        {"domain": domain, "y": silc["eqIncome"], "size": silc["eqSS"], "wage": silc["py010n"]}
    ).fillna(0)
    known, rng = people.groupby("domain")["wage"].sum(), np.random.default_rng(1)
    for _ in range(2):
        design = drawn(people, 500, rng)
        found = sv.svydomain_split("y ~ size + wage", design, "~domain", population=people, alpha=1)
        assert_allclose(design.data["wage"] @ sv.weights(found), known, rtol=1e-7, atol=0.1)


def test_the_ridge_leaves_the_variance_alone_when_alpha_is_tiny(monkeypatch):
    population, sample = world.make()

    def errors():
        design = world.clustered(sample)
        known = {"population": population, "alpha": 1e-6}
        return sv.SE(sv.svydomain_split("y ~ x + z", design, "~domain", **known))

    found = errors()
    monkeypatch.setattr(equations, "_RIDGE", 0.0)
    assert_allclose(found, errors(), rtol=1e-10)
