"""Every `svydomain_` estimator and its main variants, called alike on the world's `y`."""

from dataclasses import dataclass, field

import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv


@dataclass(frozen=True)
class Estimator:
    """`{y}` in an argument stands for the outcome, and `{x}` for the covariates.

    traits : "direct" if a domain's estimate rests on its own rows alone; "biased" if it has an
        interval without them; "model" if the design's strata and clusters play no part; "table" if
        totals= serves; "weights" if all rows in the sample share out the population's totals;
        "classes" if the outcome may be a factor.
    """

    function: object
    formulas: tuple
    traits: str = ""
    options: dict = field(default_factory=dict)

    def has(self, trait):
        if trait == "covariates":
            return "{x}" in repr((self.formulas, self.options))
        return trait in self.traits.split()

    def __call__(self, design, domain="~domain", y="y", x="x", **more):
        def filled(value):
            return value.format(y=y, x=x) if isinstance(value, str) else value

        options = {name: filled(value) for name, value in self.options.items()}
        return self.function(*map(filled, self.formulas), design, domain, **options | more)


def plain(function, traits="", **options):
    return Estimator(function, ("~{y}",), traits, options)


def modelled(function, traits="", formula="{y} ~ {x}", **options):
    return Estimator(function, (formula,), traits, options)


def ratio(numerator, traits, **options):
    return Estimator(sv.svydomain_ratio, (numerator, "~I(z + 5)"), traits, options)


def greg(traits="table", **options):
    return modelled(sv.svydomain_greg, traits, statistic="mean", **options)


def aided(method):
    return {"method": method, "auxiliary": "~{x}"}


EBLUP = {"method": "adjusted", "statistic": "mean"}
INDICATORS = {"indicator": ["poverty_rate", "gini"], "threshold": 38}
ESTIMATORS = {
    "ht": plain(sv.svydomain_ht, "direct classes", statistic="mean"),
    "hajek": plain(sv.svydomain_hajek, "direct classes", statistic="mean"),
    "greg": greg("table classes"),
    "greg-domain": greg("direct table classes", model="domain"),
    "greg-mixed": greg(formula="{y} ~ {x} + (1 | domain)", method="adjusted"),
    "greg-poisson": greg("", family="poisson"),
    "greg-instruments": greg(instruments="~{x}"),
    "greg-population": greg("table weights", level="population"),
    "synthetic": modelled(sv.svydomain_synthetic, "table biased", statistic="mean"),
    "composite": modelled(sv.svydomain_composite, "table biased", statistic="mean"),
    "calibrate": modelled(sv.svydomain_calibrate, "direct table classes", statistic="mean"),
    "calibrate-population": modelled(sv.svydomain_calibrate, "table weights", level="population"),
    "calibrate-model": modelled(sv.svydomain_calibrate, "table", family="gaussian"),
    "split": modelled(sv.svydomain_split, "table weights biased", alpha=0.5),
    "ratio": ratio("~{y}", "direct"),
    "ratio-estimator": ratio("~{y}", "direct", statistic="mean"),
    "ratio-greg": ratio("{y} ~ {x}", "table"),
    "cdf": plain(sv.svydomain_cdf, "direct", at=40),
    "cdf-logistic": modelled(sv.svydomain_cdf, at=40),
    "quantile": plain(sv.svydomain_quantile, "direct"),
    "quantile-residual": modelled(sv.svydomain_quantile, method="residual", grid=5),
    "indicator": plain(sv.svydomain_indicator, "direct", **INDICATORS),
    "indicator-residual": modelled(sv.svydomain_indicator, method="residual", grid=5, **INDICATORS),
    "lm": modelled(sv.svydomain_lm, "direct", "{y} ~ z"),
    "lm-F": modelled(sv.svydomain_lm, "", "{y} ~ z", **aided("F")),
    "lm-P": modelled(sv.svydomain_lm, "table", "{y} ~ z", **aided("P")),
    "cov": plain(sv.svydomain_cov, "direct"),
    "cov-P": plain(sv.svydomain_cov, "table", **aided("P")),
    "cov-selection": plain(sv.svydomain_cov, "direct", **aided("selection")),
    "eblup": modelled(sv.svydomain_eblup, "model table", **EBLUP),
    "eblup-pseudo": modelled(sv.svydomain_eblup, "model table", weighted=True, **EBLUP),
    "ebp": modelled(sv.svydomain_ebp, "model", threshold=38, method="adjusted", mse=False),
}


def every(*traits, but=()):
    """Run a test on the estimators that have all of some traits, and none of some others.

    Each function's first entry is in the ordinary run, and its variants are among the slow tests.
    """
    chosen = [
        pytest.param(each, id=name, marks=[pytest.mark.slow] * ("-" in name))
        for name, each in ESTIMATORS.items()
        if all(map(each.has, traits)) and not any(map(each.has, but))
    ]
    return pytest.mark.parametrize("estimator", chosen)


def same_numbers(first, second, columns=("estimate", "se", "ci_low", "ci_high", "df", "n")):
    """Two results agree, and have estimates."""
    ours, theirs = (each.to_frame()[list(columns)].astype(float) for each in (first, second))
    assert ours["estimate"].notna().all()
    assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)
