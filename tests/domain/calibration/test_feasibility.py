"""The solvers give up exactly where a linear program shows that no weights exist."""

import numpy as np
import pytest
from scipy.optimize import linprog

from pysvydomain.domain.calibration.batch import GroupEquations
from pysvydomain.domain.splitting.raking import rake
from pysvydomain.domain.splitting.shares import Shares
from pysvydomain.groups import Groups
from pysvydomain.weighting.distances import Distance


def feasible(matrix, sides, bounds):
    return linprog(np.zeros(matrix.shape[1]), A_eq=matrix, b_eq=sides, bounds=bounds).status == 0


@pytest.mark.parametrize("calfun", ["linear", "raking", "logit"])
def test_bounded_calibration(calfun):
    rng = np.random.default_rng(0)
    groups = Groups(np.repeat(np.arange(40), rng.integers(4, 20, 40)), 40)
    n = len(groups.codes)
    x = np.column_stack([np.ones(n), rng.lognormal(0, 1.2, n), rng.random(n) < 0.3])
    a = rng.uniform(1, 10, n)
    totals = groups.sum(x, a * rng.lognormal(0, 0.6, n)) * rng.uniform(0.8, 1.2, (40, 3))
    pairs = zip(groups.members(), totals, strict=True)
    expected = [feasible(x[rows].T * a[rows], known, (0.5, 2)) for rows, known in pairs]
    solution = GroupEquations.of(groups, x, totals, a).solve(Distance(calfun, 0.5, 2.0))
    assert list(solution.met) == expected
    assert 0 < sum(expected) < 40


def test_splitting():
    rng, n, count, outcomes = np.random.default_rng(0), 40, 6, []
    for _ in range(12):
        domains, w = Groups(rng.integers(0, count, n), count), rng.uniform(1, 10, n)
        x = np.column_stack([np.ones(n), rng.exponential(size=n) - 1, rng.normal(size=n)])
        sizes = rng.dirichlet(np.ones(count)) * w.sum()
        totals = sizes[:, None] * np.column_stack([np.ones(count), rng.normal(0, 0.5, (count, 2))])
        totals += np.outer(sizes / sizes.sum(), w @ x - totals.sum(axis=0))
        matrix = np.vstack([np.kron(np.eye(count), x.T * w), np.tile(np.eye(n), count)])
        outcomes.append(feasible(matrix, np.r_[totals.ravel(), np.ones(n)], (0, 1)))
        assert rake(Shares.proportional(x, domains, sizes), w, totals, sizes).met == outcomes[-1]
    assert 0 < sum(outcomes) < 12
