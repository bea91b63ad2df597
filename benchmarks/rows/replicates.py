"""Domain means from 80 supplied replicate weights."""

import numpy as np

import pysvydomain
from benchmarks import cases, peers
from benchmarks.harness import Race, row, same

COUNT = 80


def supplied(sample):
    """With svy's scale for a bootstrap."""
    return pysvydomain.svrepdesign(
        data=sample, weights="~w", repweights="^rw[0-9]+", type="bootstrap", scale=1 / COUNT
    )


def domain_means(design):
    return cases.numbers(pysvydomain.svyby("~y", "~domain", design, pysvydomain.svymean))


def replicate_se(sample):
    """The standard errors, one replicate at a time and without the package."""
    columns = (sample[f"rw{r + 1}"] for r in range(COUNT))
    domain, y = sample["domain"], sample["y"]
    return np.std([np.bincount(domain, w * y) / np.bincount(domain, w) for w in columns], axis=0)


@row("svy", faster=2)
def replicate_mean_by_domain():
    sample, _ = cases.medium(COUNT)
    ours, theirs = supplied(sample), peers.svy_replicate_design(peers.svy_frame(sample), COUNT)
    return Race(
        lambda: domain_means(ours), lambda: peers.svy_replicate_mean(theirs, "domain"), same
    )


@row("pandas groupby", within=4)
def million_replicate_mean_by_domain():
    sample, _ = cases.million(COUNT)
    ours = supplied(sample)
    return Race(
        lambda: domain_means(ours),
        lambda: peers.groupby_mean(sample),
        lambda numbers, means: same(numbers, np.array([means, replicate_se(sample)])),
    )


# The weights take 640 MB, and may be copied once.
@row("one copy of the weights", within=4, megabytes=800)
def million_replicate_design():
    sample, _ = cases.million(COUNT)
    weights = sample.filter(regex="^rw")
    return Race(
        lambda: supplied(sample),
        lambda: np.array(weights, order="C"),
        lambda design, copy: same(pysvydomain.weights(design, "analysis")[::997], copy[::997]),
    )
