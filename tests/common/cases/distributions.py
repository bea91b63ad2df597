import pysvydomain as sv
from tests.common import Case, on_domains

SMOOTH = ["mean", "median", "poverty_rate", "poverty_gap", "poverty_severity", "gini"]


def case(name, function, *formulas, degree=0, **options):
    return Case(name, on_domains(function, *formulas, **options), degree)


CASES = [
    case("ratio", sv.svydomain_ratio, "~y + count", "~x"),
    case("ratio-greg", sv.svydomain_ratio, "count ~ x", "y ~ x + z"),
    case("ratio-estimator", sv.svydomain_ratio, "~y", "~x", statistic="total", degree=1),
    case("domain-cdf", sv.svydomain_cdf, "~y + x", at=[38, 15]),
    case("domain-cdf-logistic", sv.svydomain_cdf, "y ~ z", at=[38, 44]),
    case("domain-cdf-fitted", sv.svydomain_cdf, "y ~ x", at=40, method="fitted"),
    case("domain-quantile", sv.svydomain_quantile, "~y", quantiles=[0.4, 0.5]),
    case("domain-quantile-greg", sv.svydomain_quantile, "y ~ x", method="residual", grid=9),
    case("indicator", sv.svydomain_indicator, "~x", indicator=[*SMOOTH, "quintile_share"]),
    case("indicator-greg", sv.svydomain_indicator, "x ~ z", indicator=SMOOTH, grid=4),
]
