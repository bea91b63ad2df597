"""An argument is read in the same way by every verb."""

import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv

TYPES = {"E": 4421, "H": 755, "M": 1018}


@pytest.fixture
def design(apistrat):
    return sv.svydesign(ids="~1", strata="~stype", weights="~pw", data=apistrat)


def model(design):
    return sv.svyglm("awards ~ ell", design, family="quasibinomial")


FLAGS = {
    "separate": lambda d, **flag: sv.svyratio("~api00", "~api99", d, **flag),
    "covmat": lambda d, **flag: sv.svyratio("~api00", "~api99", d, **flag),
    "force": lambda d, **flag: sv.calibrate(d, "~1", 6000, **flag),
    "bounds_const": lambda d, **flag: sv.calibrate(d, "~1", 6000, bounds=[0.5, 99], **flag),
    "partial": lambda d, **flag: sv.postStratify(d, "~stype", TYPES, **flag),
    "strict": lambda d, **flag: sv.trimWeights(d, 40, **flag),
    "correlation": lambda d, **flag: sv.summary(model(d), **flag),
    "se_fit": lambda d, **flag: sv.predict(model(d), **flag),
    "vcov": lambda d, **flag: sv.predict(model(d), **flag),
}


@pytest.mark.parametrize("flag", FLAGS)
def test_the_word_false_does_not_turn_a_flag_on(design, flag):
    with pytest.raises(sv.SurveyError, match=f"{flag}= must be True or False"):
        FLAGS[flag](design, **{flag: "FALSE"})


CHOICES = {
    "adjWald": lambda d, c: sv.svychisq("~stype + awards", d, c).p_value,
    "vanderWaerden": lambda d, c: sv.svyranktest("api00 ~ awards", d, c).p_value,
    "response": lambda d, c: sv.coef(sv.predict(model(d), type=c)),
    "pearson": lambda d, c: sv.residuals(model(d), c),
    "Nagelkerke": lambda d, c: sv.psrsq(model(d), c),
    "WorkingWald": lambda d, c: sv.regTermTest(model(d), "~ell", method=c).p_value,
    "Chisq": lambda d, c: sv.anova(model(d), test=c),
    "probit": lambda d, c: sv.coef(sv.svyolr("stype ~ ell", d, method=c)),
    "raking": lambda d, c: sv.weights(sv.calibrate(d, "~ell", [6194, 150_000], calfun=c)),
    "analysis": lambda d, c: sv.weights(sv.as_svrepdesign(d), c),
    "correction": lambda d, c: sv.vcov(sv.svymean("~ell", sv.as_svrepdesign(d, "JKn", 0, 0.8, c))),
}


@pytest.mark.parametrize("choice", CHOICES)
def test_as_in_r_the_first_letters_of_a_choice_will_do(design, choice):
    assert_allclose(CHOICES[choice](design, choice[:4]), CHOICES[choice](design, choice), rtol=0)


def test_standardizing_is_over_the_whole_population_by_default(design):
    even = sv.svystandardize(design, "~stype", population=[1, 1, 1])
    assert_allclose(sv.coef(sv.svymean("~stype", even)), 1 / 3)
    with pytest.raises(sv.PopulationError, match="needs population="):
        sv.svystandardize(design, "~stype")


def test_margins_do_not_change_how_replicates_are_transformed(design):
    replicated = sv.as_svrepdesign(design, "bootstrap", seed=1)
    plain, wide = (
        sv.svyby("~ell", "~stype", replicated, sv.svymean, return_replicates=True, margins=margins)
        for margins in (False, True)
    )
    expected = sv.SE(sv.svycontrast(plain, "E / H")).item()
    for transform in (sv.svycontrast, sv.withReplicates):
        assert_allclose(sv.SE(transform(wide, "E / H")), expected)


def test_bic_refuses_an_exact_fit(apiclus1):
    design = sv.svydesign(ids="~dnum", weights="~pw", data=apiclus1.assign(y=0.0))
    with pytest.raises(sv.SurveyError):
        sv.BIC(sv.svyglm("y ~ 1", design), maximal=sv.svyglm("y ~ ell", design))
