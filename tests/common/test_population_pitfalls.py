"""Awkward population figures, put to every domain estimator."""

import warnings

import pytest

import pysvydomain as sv
from tests.common import world
from tests.common.domain_estimators import every, same_numbers

POPULATION, SAMPLE = (frame.assign(twice=2 * frame["x"]) for frame in world.make())
DESIGN = world.clustered(SAMPLE)
TOTALS = POPULATION.assign(N=1).groupby("domain", as_index=False)[["N", "z", "x"]].sum()
MEANS = TOTALS.assign(x=TOTALS["x"] / TOTALS["N"])


@every("table")
def test_a_table_is_matched_by_name(estimator):
    expected = estimator(DESIGN, population=POPULATION)
    same_numbers(estimator(DESIGN, totals=TOTALS.iloc[::-1, ::-1]), expected)
    same_numbers(estimator(DESIGN, means=MEANS), expected)
    with pytest.raises(sv.PopulationError, match="lacks 'x'.*'size'"):
        estimator(DESIGN, totals=TOTALS.rename(columns={"x": "size"}))


@every("covariates", but=("table",))
def test_an_estimator_that_needs_units_refuses_a_table(estimator):
    with pytest.raises(sv.PopulationError, match="population="):
        estimator(DESIGN, totals=TOTALS)


@every("table")
@pytest.mark.parametrize("known", [{"means": TOTALS}, {"totals": MEANS}], ids=["means", "totals"])
def test_totals_and_means_that_changed_places_are_noticed(estimator, known):
    # Calibration may go on to find that no weights meet them.
    with warnings.catch_warnings(action="error"), pytest.raises(sv.SurveyWarning, match="seems to"):
        estimator(DESIGN, **known)


@every()
def test_a_domain_with_fewer_units_than_sampled_rows_is_noticed(estimator):
    in_a = POPULATION["domain"] == "a"
    population = POPULATION.assign(domain=POPULATION["domain"].mask(in_a.cumsum() * in_a > 20, "b"))
    with pytest.raises((sv.SurveyWarning, sv.PopulationError), match="more rows than .* in 'a'"):
        estimator(DESIGN, population=population)


@every("covariates")
def test_a_level_that_the_sample_lacks_is_named(estimator):
    population = POPULATION.assign(group=POPULATION["group"].mask(POPULATION.index == 5, "new"))
    with pytest.raises(sv.SurveyError, match="'new'"):
        estimator(DESIGN, x="x + group", population=population)


@every()
def test_a_domain_that_the_population_lacks_is_named_with_its_near_miss(estimator):
    with pytest.raises(sv.PopulationError, match="lacks: 'a'.* spells 'a' as 'A '"):
        estimator(DESIGN, population=POPULATION.replace({"domain": {"a": "A "}}))


@every()
def test_codes_match_whatever_their_type(estimator):
    def numbered(frame, kind):
        return frame.assign(domain=frame["domain"].map({d: kind(j) for j, d in enumerate("abcd")}))

    result = estimator(
        world.clustered(numbered(SAMPLE, float)), population=numbered(POPULATION, str)
    )
    same_numbers(result, estimator(DESIGN, population=POPULATION))


@every("covariates")
def test_missing_covariates_are_counted_by_column(estimator):
    population = POPULATION.assign(x=POPULATION["x"].mask(POPULATION.index < 3))
    with pytest.raises(sv.PopulationError, match="'x' in 3 rows"):
        estimator(DESIGN, population=population)


@every("covariates")
def test_a_collinear_column_changes_nothing(estimator):
    result = estimator(DESIGN, x="x + twice", population=POPULATION)
    same_numbers(result, estimator(DESIGN, population=POPULATION), ["estimate", "se"])


@every("covariates")
def test_what_collinear_columns_leave_open_is_missing_with_a_note(estimator):
    shift = (POPULATION["domain"] == "a") * 3.0
    population = POPULATION.assign(twice=POPULATION["twice"] + shift * POPULATION["z"] ** 2)
    try:
        frame = estimator(DESIGN, x="x + twice", population=population).to_frame()
    except sv.PopulationError as error:
        assert estimator.has("weights") and "worst gaps" in str(error)
        return
    lacking = (frame["domain"] == "a") | estimator.has("weights")
    assert (frame["estimate"].isna() == lacking).all()
    assert (frame.loc[lacking, "note"] != "").all()


def test_a_row_with_no_model_group_still_needs_its_domain():
    sample = SAMPLE.copy()
    sample.loc[0, ["domain", "group"]] = ["A", None]
    options = {"model": "group", "groups": "~group", "population": POPULATION}
    with pytest.raises(sv.PopulationError, match="spells 'A' as 'a'"):
        sv.svydomain_greg("y ~ x", world.clustered(sample), "~domain", **options)


@every("covariates")
def test_the_units_of_a_covariate_do_not_decide_what_is_collinear(estimator):
    expected = estimator(DESIGN, population=POPULATION)
    for term in ("I(x + 1e6)", "I(x * 1e-9)"):
        same_numbers(estimator(DESIGN, x=term, population=POPULATION), expected, ["estimate", "se"])
