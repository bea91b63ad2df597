import pysvydomain as sv
from tests.common import Case, on_domains


def greg(formula, **options):
    return on_domains(sv.svydomain_greg, formula, **options)


CASES = [
    Case("ht", lambda d, known: sv.svydomain_ht("~y + group", d, "~domain", **known), degree=1),
    Case("hajek", lambda d, known: sv.svydomain_hajek("~y", d, "~domain + group", **known), 1),
    Case("greg", greg("cbind(y, count) ~ x + group"), degree=1),
    Case("greg-intercepts", greg("y ~ domain + x", statistic="mean", correction="hajek")),
    Case("greg-by-domain", greg("binary ~ x", model="domain", heteroscedasticity="~x"), degree=1),
    Case("greg-by-group", greg("y ~ x", model="group", groups="~group"), degree=1),
]
