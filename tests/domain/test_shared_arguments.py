"""Arguments that several domain estimators take mean the same in each."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import pysvydomain as sv
from tests.common import world

POPULATION, SAMPLE = (
    frame.assign(pi=0.1, members=1 + frame["unit"] % 3, **{"log x": np.log(frame["x"])})
    for frame in world.make()
)
DESIGN = world.clustered(SAMPLE)
TOTALS = POPULATION.assign(N=1).groupby("domain", as_index=False)[["N", "x", "pi"]].sum()
UNITS, DAMPED = {"population": POPULATION}, {"correction": "hidiroglou-sarndal"}


@pytest.mark.parametrize(
    ("estimator", "argument", "column", "options"),
    [
        (sv.svydomain_greg, "instruments", "log x", UNITS),
        (sv.svydomain_greg, "heteroscedasticity", "log x", UNITS),
        (sv.svydomain_greg, "groups", "group", UNITS | {"model": "group"}),
        (sv.svydomain_greg, "folds", "stratum", UNITS | {"learner": Ridge()}),
        (sv.svydomain_greg, "inclusion", "pi", UNITS | DAMPED),
        (sv.svydomain_greg, "inclusion", "pi", {"totals": TOTALS} | DAMPED),
        (sv.svydomain_composite, "instruments", "log x", UNITS),
        (sv.svydomain_calibrate, "instruments", "log x", UNITS),
        (sv.svydomain_calibrate, "also", "log x", UNITS),
        (sv.svydomain_calibrate, "level", "region", UNITS),
        (sv.svydomain_lm, "auxiliary", "log x", UNITS | {"method": "P"}),
        (sv.svydomain_lm, "heteroscedasticity", "x", UNITS | {"method": "P", "auxiliary": "~z"}),
        (sv.svydomain_ebp, "household_size", "members", UNITS | {"threshold": 38, "mse": False}),
    ],
)
def test_a_name_or_a_list_serves_for_a_formula(estimator, argument, column, options):
    expected, *others = (
        sv.coef(estimator("y ~ x", DESIGN, "~domain", **options, **{argument: spec}))
        for spec in (f"~`{column}`", column, [column])
    )
    assert_allclose(others, [expected, expected], equal_nan=False)


@pytest.mark.parametrize(
    ("estimator", "formulas"),
    [
        (sv.svydomain_greg, ["y ~ x"]),
        (sv.svydomain_synthetic, ["y ~ x"]),
        (sv.svydomain_calibrate, ["y ~ x"]),
        (sv.svydomain_ratio, ["y ~ x", "~x"]),
        (sv.svydomain_lm, ["y ~ x"]),
    ],
)
def test_values_of_single_rows_stay_out_of_the_heading(estimator, formulas):
    result = estimator(*formulas, DESIGN, "~domain", **UNITS, heteroscedasticity=SAMPLE["x"])
    assert "proportional to the values given" in "".join(result.heading)


@pytest.mark.parametrize("known", [{"totals": TOTALS.assign(pi=-3)}, {"means": TOTALS}])
def test_a_table_of_impossible_inclusion_probabilities_is_refused(known):
    with pytest.raises(sv.PopulationError, match="outside 0 to 1"):
        sv.svydomain_greg("y ~ 1", DESIGN, "~domain", inclusion="~pi", **known, **DAMPED)


@pytest.mark.parametrize(("column", "spoiled"), [("x", "ab"), ("region", "abcd")])
def test_totals_by_group_confine_a_missing_value_to_its_group(column, spoiled):
    sample = SAMPLE.assign(**{column: SAMPLE[column].mask(SAMPLE["unit"] == SAMPLE["unit"][0])})
    assert sample["domain"][0] == "b"
    options = UNITS | {"model": "group", "groups": "~region", "level": "group"}
    found, whole = (
        sv.coef(sv.svydomain_greg("y ~ x", world.clustered(each), "~domain", **options))
        for each in (sample, SAMPLE)
    )
    assert_allclose(found, whole.mask(whole.index.isin(list(spoiled))))
