"""County estimates, from Horvitz–Thompson to a mixed-model GREG.

A stratified sample of 200 of California's schools must give the mean test score of 57 counties.
The register holds every school's score too, so we can see how far off each estimator is.
"""

import pandas as pd

from pysvydomain import (
    as_svrepdesign,
    datasets,
    svydesign,
    svydomain_composite,
    svydomain_greg,
    svydomain_hajek,
    svydomain_ht,
)

sample, schools = datasets.load("apistrat"), datasets.load("apipop")
design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
by_county = {"domain": "~cname", "population": schools, "statistic": "mean"}
model = "api00 ~ meals + ell + stype"

estimates = {
    # How many schools a county happens to have in the sample swamps everything else.
    "Horvitz-Thompson": svydomain_ht("~api00", design, **by_county),
    # Dividing by the estimated size takes that out.
    "Hajek": svydomain_hajek("~api00", design, **by_county),
    # The register tells how the county's sampled schools differ from its others.
    "GREG": svydomain_greg(model, design, **by_county),
    "GREG, Hajek correction": svydomain_greg(model, design, **by_county, correction="hajek"),
    # Random intercepts gain nothing here: the correction already holds the county's own level.
    "Mixed-model GREG": svydomain_greg(
        model + " + (1 | cname)", design, **by_county, correction="hajek"
    ),
    # Giving up unbiasedness pays where a county has one or two schools.
    "Composite": svydomain_composite(model, design, **by_county),
}

print("1. Mean distance from the true county mean, by the number of sampled schools.\n")
truth = schools.groupby("cname", observed=True)["api00"].mean()
errors = pd.DataFrame({name: (result.coef() - truth).abs() for name, result in estimates.items()})
n = estimates["GREG"].to_frame().set_index("cname")["n"].reindex(errors.index)
size = pd.cut(n, [-1, 0, 4, 9, 200], labels=["none", "1-4", "5-9", "10 or more"])
print(errors.groupby(size, observed=True).mean().T.round(1).to_string())

print("\n2. The mixed-model GREG, and its model.\n")
mixed = estimates["Mixed-model GREG"]
print(mixed, mixed.model, sep="\n\n")

print("\n3. A jackknife fits the model again 200 times, and checks the linearized errors.\n")
jackknifed = svydomain_greg(model, as_svrepdesign(design), **by_county)
print((jackknifed.variances[n.reindex(jackknifed.variances.index) >= 10] ** 0.5).round(1))
