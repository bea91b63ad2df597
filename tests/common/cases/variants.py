import pysvydomain as sv
from tests.common import Case, on_domains

CHAIN = {"a": ["b"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c"]}
NO_CLUSTERS = ("supplied", "pps", "twophase")


def greg(formula="y ~ x + z", **options):
    return on_domains(sv.svydomain_greg, formula, **options)


# The bias that a domain may have by chance falls with its size, so an MSE has no degree.
CASES = [
    Case("synthetic", on_domains(sv.svydomain_synthetic, "cbind(y, count) ~ x"), degree=None),
    Case("composite", on_domains(sv.svydomain_composite, "cbind(y, count) ~ x"), degree=None),
    Case("greg-neighbours", greg(model="group", neighbours=CHAIN), degree=1),
    Case("greg-instruments", greg(instruments="~log(x) + z", statistic="mean")),
    Case("greg-optimal", greg("y ~ x", model="domain", instruments="optimal"), None, rtol=1e-6),
    Case("greg-group-totals", greg(model="group", groups="~group", level="group"), degree=1),
    Case("greg-clusters", greg(unit="cluster"), degree=1, refuses=NO_CLUSTERS),
]
