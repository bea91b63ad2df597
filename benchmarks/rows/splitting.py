"""Calibration in each domain, and weight splitting, with their standard errors."""

import numpy as np

import pysvydomain
from benchmarks import cases
from benchmarks.harness import Race, row, same

FORMULA = f"y ~ {cases.MODEL}"


@row("our GREG by domain", within=5)
def calibrate_domains():
    sample, totals = cases.medium()
    known = {"design": cases.design(sample), "domain": "~domain", "totals": totals}
    return Race(
        lambda: cases.numbers(pysvydomain.svydomain_calibrate(FORMULA, **known)),
        lambda: cases.numbers(pysvydomain.svydomain_greg(FORMULA, **known, model="domain")),
        same,
    )


@row("its curvature's product", within=1.1, megabytes=150)
def split_weights():
    """The whole estimator, beside the cross-products of n × Dp numbers that its variance avoids."""
    sample, totals = cases.medium()
    design, x = cases.design(sample), cases.model_matrix(sample)[:, :5]
    known = totals[cases.MODEL_COLUMNS[:5]].to_numpy()
    block = np.random.default_rng(1).random((len(sample) // 100, known.size))

    def check(result, _):
        weights = result.weights([0, 1, 2]).to_numpy()
        same(weights.T @ x, known[:3], rtol=1e-6)
        same(sample["y"] @ weights, result.coef()[:3])
        assert (result.SE() > 0).all()

    def split():
        return pysvydomain.svydomain_split(
            "y ~ x1 + x2 + x3 + x4", design, "~domain", totals=totals
        )

    def product():
        return sum(block.T @ block for _ in range(100))

    from threadpoolctl import threadpool_limits

    # BLAS spreads the bare product over all cores, so the ratio would depend on their number.
    on_one_core = threadpool_limits.wrap(limits=1)
    return Race(on_one_core(split), on_one_core(product), check)
