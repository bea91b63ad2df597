"""Jobs off the main path, each beside an easy job of like size. A large ratio would be a cliff.

The limits were set from measured ratios, and only guard against a relapse.
Each job is checked by an identity: the same numbers must come by another route.
"""

import numpy as np

import pysvydomain as sv
from benchmarks import cases, textbook
from benchmarks.harness import Race, row, same
from benchmarks.rows.greg import greg_call
from benchmarks.rows.replicates import COUNT, supplied


def means(design, by="~domain", outcomes="~y"):
    return lambda: cases.numbers(sv.svyby(outcomes, by, design, sv.svymean))


def near(ours, linearized, share):
    """The same estimates, and standard errors that agree on average."""
    same(ours[0], linearized[0])
    same(np.mean(ours[1] / linearized[1]), 1.0, rtol=share)


@row("integer domains", within=3)
def million_string_domains():
    sample, _ = cases.million()
    names = np.array([f"County {code:04d}" for code in range(3_000)])
    design = cases.design(sample.assign(county=names[sample["domain"]]))
    return Race(means(design, "~county"), means(design), same)


@row("one domain variable", within=3)
def million_crossed_domains():
    sample, _ = cases.million()
    design = cases.design(sample.assign(a=sample["domain"] % 60, b=sample["domain"] // 60))
    return Race(means(design, "~a + b"), means(design), same)


@row("rows in cluster order", within=3)
def million_shuffled_rows():
    sample, _ = cases.million()
    shuffled = sample.sample(frac=1, random_state=1)
    return Race(means(cases.design(shuffled)), means(cases.design(sample)), same)


@row("clusters of 50", within=3)
def million_one_row_clusters():
    sample, _ = cases.million()
    design = cases.design(sample.assign(psu=np.random.default_rng(1).permutation(len(sample))))
    elements = sv.svydesign(ids="~1", strata="~stratum", weights="~w", data=sample)
    return Race(
        means(design), means(cases.design(sample)), lambda ours, _: same(ours, means(elements)())
    )


@row("one stage", within=12)
def million_three_stages():
    sample, _ = cases.million()
    rows = np.arange(len(sample))
    data = sample.assign(home=rows // 5, person=rows, f1=1e-6, f2=0.5, f3=0.5)
    design = sv.svydesign(
        ids="~psu + home + person", strata="~stratum", fpc="~f1 + f2 + f3", weights="~w", data=data
    )
    # The lower stages count in proportion to the first one's sampling fraction.
    return Race(means(design), means(cases.design(sample)), lambda a, b: same(a, b, rtol=1e-5))


@row("no post-strata", within=30, megabytes=400)
def poststrata_5000():
    sample, _ = cases.medium()
    sample = sample.assign(cell=np.random.default_rng(1).integers(0, 5_000, len(sample)))
    known = sample.groupby("cell", as_index=False).agg(Freq=("w", "sum"))
    design = cases.design(sample)

    def check(ours, plain):
        same(ours[0], plain[0])
        inside, w = sample["domain"] == 0, sample["w"]
        z = inside * (sample["y"] - ours[0, 0]) / w[inside].sum()
        z -= (w * z).groupby(sample["cell"]).transform("sum") / known["Freq"].values[sample["cell"]]
        same(ours[1, 0], textbook.standard_error((w * z).to_numpy(), sample))

    return Race(lambda: means(sv.postStratify(design, "~cell", known))(), means(design), check)


def with_50_outcomes():
    """Multiples of y, so that each one's answer is known from the first."""
    sample, totals = cases.medium()
    outcomes = {f"y{k}": k * sample["y"] for k in range(1, 51)}
    return sample.assign(**outcomes), totals, list(outcomes)


def multiples(ours, single):
    same(ours, np.hstack([k * single for k in range(1, 51)]))


@row("one outcome", within=50)
def means_of_50_outcomes():
    sample, _, names = with_50_outcomes()
    design = cases.design(sample)
    return Race(means(design, outcomes=names), means(design), multiples)


@row("one outcome", within=50)
def greg_of_50_outcomes():
    sample, totals, names = with_50_outcomes()
    design, formula = cases.design(sample), f"cbind({', '.join(names)}) ~ {cases.MODEL}"
    return Race(
        lambda: cases.numbers(sv.svydomain_greg(formula, design, "~domain", totals=totals)),
        greg_call(sample, totals),
        multiples,
    )


@row("80 replicates", within=15)
def bootstrap_1000():
    design = cases.design(cases.medium()[0])

    def resampled(count):
        return lambda: means(sv.as_svrepdesign(design, "subbootstrap", replicates=count, seed=1))()

    return Race(resampled(1_000), resampled(80), lambda ours, _: near(ours, means(design)(), 0.03))


@row("linearized", within=400, megabytes=600)
def jackknife_of_elements():
    sample, _ = cases.medium()
    design = sv.svydesign(ids="~1", strata="~stratum", weights="~w", data=sample)
    jackknife = sv.as_svrepdesign(design, "JKn")
    return Race(means(jackknife), means(design), lambda a, b: near(a, b, 0.02))


@row("linearized", within=COUNT / 4)
def greg_80_replicates():
    sample, totals = cases.medium(COUNT)
    design, formula = supplied(sample), f"y ~ {cases.MODEL}"

    def check(ours, _):
        refits = (sample.assign(w=sample[f"rw{r + 1}"]) for r in range(COUNT))
        first = [textbook.common_greg(each, totals, 1)[0, 0] for each in refits]
        same(ours[:, 0], [textbook.common_greg(sample, totals, 1)[0, 0], np.std(first)])

    return Race(
        lambda: cases.numbers(sv.svydomain_greg(formula, design, "~domain", totals=totals)),
        greg_call(sample, totals),
        check,
    )


@row("linearized", within=COUNT / 2)
def logistic_80_replicates():
    design = cases.design(cases.medium()[0])
    resampled = sv.as_svrepdesign(design, "subbootstrap", replicates=COUNT, seed=1)

    def fit(design):
        formula = f"poor ~ {cases.MODEL}"
        return lambda: cases.numbers(sv.svyglm(formula, design, family="quasibinomial"))

    return Race(fit(resampled), fit(design), lambda a, b: near(a, b, 0.15))


def table_race(estimate):
    def printed():
        result = estimate()
        return result.to_frame(), repr(result)

    def check(ours, numbers):
        frame, text = ours
        same(frame[["estimate", "se"]].T, numbers)
        assert (frame["ci_low"] < frame["ci_high"]).all() and "ci_low" in text

    return Race(printed, lambda: cases.numbers(estimate()), check)


@row("estimates and SEs", within=4)
def million_mean_printed():
    design = cases.design(cases.million()[0])
    return table_race(lambda: sv.svyby("~y", "~domain", design, sv.svymean))


@row("estimates and SEs", within=5)
def million_greg_printed():
    sample, totals = cases.million()
    design, formula = cases.design(sample), f"y ~ {cases.MODEL}"
    return table_race(lambda: sv.svydomain_greg(formula, design, "~domain", totals=totals))


@row("estimates and SEs", within=10)
def replicate_mean_printed():
    design = supplied(cases.medium(COUNT)[0])
    return table_race(lambda: sv.svyby("~y", "~domain", design, sv.svymean))


@row("the means alone", within=4, megabytes=200)
def million_contrast():
    design = cases.design(cases.million()[0])
    difference = np.r_[1.0, -1.0, np.zeros(2_998)]

    def contrast():
        result = sv.svyby("~y", "~domain", design, sv.svymean)
        return cases.numbers(sv.svycontrast(result, {"gap": difference}))

    def check(ours, _):
        both = sv.svyby("~y", "~domain", sv.subset(design, "domain < 2"), sv.svymean)
        pair = difference[:2]
        same(ours[:, 0], [pair @ both.coef(), np.sqrt(pair @ both.vcov().to_numpy() @ pair)])

    return Race(contrast, means(design), check)
