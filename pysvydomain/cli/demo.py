"""The demonstration: county estimates, compared with the true values."""

from typing import Any

import pandas as pd

from pysvydomain import datasets
from pysvydomain.design.svydesign import svydesign
from pysvydomain.domain.greg.svydomain_greg import svydomain_greg
from pysvydomain.domain.horvitz_thompson import svydomain_hajek, svydomain_ht

MODEL = "api00 ~ meals + ell"


def demo_text() -> str:
    """The GREG table, and each estimator's distance from the truth."""
    sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    county: dict[str, Any] = {
        "design": design,
        "domain": "~cname",
        "population": schools,
        "statistic": "mean",
    }
    results = {
        "Horvitz–Thompson (HT)": svydomain_ht("~api00", **county),
        "Hájek": svydomain_hajek("~api00", **county),
        "GREG": svydomain_greg(MODEL, **county),
        "GREG, Hájek correction": svydomain_greg(MODEL, **county, correction="hajek"),
    }
    truth = schools.groupby("cname", observed=True)["api00"].mean()
    errors = pd.DataFrame({name: (result.coef() - truth).abs() for name, result in results.items()})
    sampled = errors.index.isin(sample["cname"])
    lines = [
        repr(results["GREG, Hájek correction"]),
        "",
        f"Mean distance from the true county means, in points, from all {len(schools):,} schools",
        f"  In the {sampled.sum()} counties with a sample:",
        *(f"    {name:<24}{error:8.1f}" for name, error in errors[sampled].mean().items()),
        f"  In the {(~sampled).sum()} without, which only a model can estimate:",
        f"    {'GREG':<24}{errors['GREG'][~sampled].mean():8.1f}",
    ]
    return "\n".join(lines)
