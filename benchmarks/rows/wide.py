"""A factor of 500 levels in each kind of model, beside the same job with 5 levels.

As in `cliffs`, the limits only guard against a relapse. The dense model matrix would take 400 MB.
"""

from functools import cache

import numpy as np
import pandas as pd

import pysvydomain as sv
from benchmarks import cases
from benchmarks.harness import Race, row, same


@cache
def with_jobs():
    sample, _ = cases.medium()
    job = np.random.default_rng(1).integers(0, 500, len(sample))
    return sample.assign(job=pd.Categorical(job))


@row("5 levels", within=100, megabytes=100)
def shares_of_500_levels():
    sample = with_jobs()
    design = cases.design(sample)
    shares = sample.groupby("job", observed=True)["w"].sum() / sample["w"].sum()
    return Race(
        lambda: cases.numbers(sv.svymean("~job", design)),
        lambda: cases.numbers(sv.svymean("~educ", design)),
        lambda ours, _: same(ours[0], shares),
    )


@row("5 levels", within=30, megabytes=100)
def regression_500_levels():
    sample = with_jobs()
    design = cases.design(sample)
    terms = sample[["x1", "y"]].mul(sample["w"], axis=0).assign(w=sample["w"])
    sums = terms.groupby(sample["job"], observed=True).transform("sum")
    x, y = (sample[name] - sums[name] / sums["w"] for name in ("x1", "y"))
    return Race(
        lambda: cases.numbers(sv.svyglm("y ~ x1 + job", design)),
        lambda: cases.numbers(sv.svyglm("y ~ x1 + educ", design)),
        lambda ours, _: same(ours[0, 1], (sample["w"] * x) @ y / ((sample["w"] * x) @ x)),
    )


@row("5 levels", within=50, megabytes=200)
def multinomial_500_levels():
    sample = with_jobs()
    design = cases.design(sample.assign(band=pd.qcut(sample["y"], 3, labels=list("abc"))))
    weights = design.data.pivot_table("w", "job", "band", "sum", observed=True).to_numpy()
    logits = np.log(weights[:, 1:] / weights[:, :1])
    logits[1:] -= logits[0]
    return Race(
        lambda: cases.numbers(sv.svymultinom("band ~ job", design)),
        lambda: cases.numbers(sv.svymultinom("band ~ educ", design)),
        lambda ours, _: same(ours[0], logits.T.ravel()),
    )


def domain_race(estimator, formula, check, **options):
    """`check` gets the wide result. The population is the sample, with each row many times."""
    sample = with_jobs()
    design, known = cases.design(sample), {"population": sample, "counts": "~round(w)"}

    def estimate(factor):
        return estimator(formula.format(factor), design, "~domain", **known, **options)

    return Race(
        lambda: cases.numbers(estimate("job")),
        lambda: cases.numbers(estimate("educ")),
        lambda *_: check(estimate("job"), sample),
    )


def check_scores(residuals, sample):
    """The coefficients' equations: the residuals add up to zero in each job, and against x1."""
    terms = pd.DataFrame({"one": residuals, "size": np.abs(residuals)})
    sums = terms.groupby(sample["job"], observed=True).sum()
    assert (sums["one"].abs() < 1e-6 * sums["size"]).all()
    assert abs(residuals @ sample["x1"]) < 1e-6 * terms["size"] @ sample["x1"].abs()


def check_greg(result, sample):
    fitted, residuals = np.ravel(result.model.fitted), np.ravel(result.model.residuals)
    check_scores(sample["w"] * residuals, sample)
    terms = sample["w"].round() * fitted + sample["w"] * residuals
    same(result.coef(), terms.groupby(sample["domain"]).sum())


@row("5 levels", within=20, megabytes=100)
def greg_500_levels():
    return domain_race(sv.svydomain_greg, "y ~ x1 + {}", check_greg)


@row("5 levels", within=30, megabytes=150)
def fixed_intercepts_500_levels():
    return domain_race(sv.svydomain_greg, "y ~ x1 + {} + factor(domain)", check_greg)


# Each of the five groups has its own 500 coefficients.
@row("5 levels", within=100, megabytes=200)
def group_greg_500_levels():
    return domain_race(
        sv.svydomain_greg, "y ~ x1 + {}", check_greg, model="group", groups="~I(psu %% 5)"
    )


@row("5 levels", within=20, megabytes=100)
def logistic_greg_500_levels():
    return domain_race(sv.svydomain_greg, "poor ~ x1 + {}", check_greg, family="binomial")


@row("5 levels", within=25, megabytes=100)
def mixed_greg_500_levels():
    return domain_race(sv.svydomain_greg, "y ~ x1 + {} + (1 | domain)", check_greg)


@row("5 levels", within=30, megabytes=100)
def eblup_500_levels():
    def check(result, sample):
        check_scores(result.residuals["residual"], sample)

    return domain_race(sv.svydomain_eblup, "y ~ x1 + {}", check)
