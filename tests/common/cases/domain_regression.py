import pysvydomain as sv
from tests.common import Case, on_domains


def aided(method):
    return {"method": method, "auxiliary": "~group + x"}


CASES = [
    Case("lm-C", on_domains(sv.svydomain_lm, "y ~ x + group", heteroscedasticity="~x")),
    Case("lm-F", on_domains(sv.svydomain_lm, "y ~ count + z", **aided("F"))),
    Case("lm-P", on_domains(sv.svydomain_lm, "y ~ count + z", **aided("P"))),
    Case("ratio-F", on_domains(sv.svydomain_ratio, "~y", "~count", **aided("F"))),
    Case("cov-C", on_domains(sv.svydomain_cov, "~y + count")),
    *(
        Case(f"cov-{method}", on_domains(sv.svydomain_cov, "~y + count", **aided(method)))
        for method in ("F", "P", "selection")
    ),
]
