"""`regTermTest`."""

from collections.abc import Sequence

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.checks import check_df
from pysvydomain.errors import SurveyError, counted, listing, match_choice, suggestion
from pysvydomain.formula import parse_formula
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.survey.regression.model import Model, check_model
from pysvydomain.survey.regression.profile import deviance_increase
from pysvydomain.variance.quadratic_tails import METHODS, f_tail, upper_tail
from pysvydomain.variance.wald import wald_chisq


def regTermTest(
    model: Model,
    test_terms: str | Sequence[str],
    null: float | Sequence[float] | None = None,
    df: float | None = None,
    method: str = "Wald",
    lrt_approximation: str = "saddlepoint",
) -> HypothesisTest:
    """Test that all the coefficients of some terms are zero, as R's `regTermTest` does.

    Parameters
    ----------
    model
        A result of `svyglm`, `svyolr` or `svymultinom`.
    test_terms
        A one-sided formula, or the terms' names.
    null
        Other values than zero, in the order of the model's coefficients.
    df
        The denominator degrees of freedom. By default the model's, and `inf` for chi-squared.
    method
        "Wald", "LRT" for the Rao–Scott likelihood ratio test, or "WorkingWald". The statistic of
        the last two is divided by the mean design effect, as R prints it.
    lrt_approximation
        For those two, "saddlepoint", "satterthwaite" or "integration".

    Returns
    -------
    HypothesisTest

    Examples
    --------
    >>> from pysvydomain import datasets, regTermTest, svydesign, svyglm
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> round(regTermTest(svyglm("api00 ~ meals + stype", design), "~stype").p_value, 4)
    0.0129
    """
    check_model(model, "regTermTest")
    method = match_choice("method", method, ("Wald", "WorkingWald", "LRT"))
    lrt_approximation = match_choice("lrt_approximation", lrt_approximation, METHODS)
    check_df("df", df)
    labels, tested = _tested(model, test_terms)
    values = _null_values(null, int(tested.sum()))
    against = f" against {listing(values.tolist())}" if values.any() else ""
    subject = f"for {' + '.join(labels)}{against}"
    return coefficient_test(model, tested, subject, values, df, method, lrt_approximation)


def coefficient_test(
    model: Model,
    tested: Bools,
    subject: str,
    values: Floats | None = None,
    df: float | None = None,
    method: str = "Wald",
    lrt_approximation: str = "saddlepoint",
) -> HypothesisTest:
    """Test that some coefficients have these values, by default zero."""
    count, ddf = int(tested.sum()), model.df_residual if df is None else df
    _check_testable(model, tested, ddf)
    values = np.zeros(count) if values is None else values
    block = np.ix_(tested, tested)
    gap, covariance = model.point[tested] - values, model.uncertainty.covariance()[block]
    # With W = L L′ for the working covariance, the design effects are those of L⁻¹ V L⁻¹′.
    root = _root(model.working_covariance()[block])
    effects = np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))
    whitened = np.linalg.solve(root, gap)
    degrees = {"df": count, "ddf": ddf}
    if method == "Wald":
        if (chisq := wald_chisq(gap, covariance)) is None:
            raise SurveyError(
                f"The {counted(count, 'coefficient')} to test have a singular covariance matrix, "
                'as the design has too few clusters for them. Test fewer, or use method="LRT".'
            )
        heading = (f"Wald test {subject}", *model.heading)
        p_value = f_tail(chisq / count, count, ddf)
        if np.isinf(ddf):
            return HypothesisTest.of(heading, ("Chisq", chisq), {"df": count}, p_value)
        return HypothesisTest.of(heading, ("F", chisq / count), degrees, p_value)
    ratio = method == "LRT"
    chisq = float(whitened @ whitened)
    if ratio:
        chisq = max(deviance_increase(model, tested, values), 0.0)
    factors = listing((f"{effect:.2g}" for effect in effects[::-1] / effects.mean()), quote=False)
    return HypothesisTest.of(
        (
            f"Rao–Scott {'likelihood ratio' if ratio else 'working Wald'} test {subject}",
            *model.heading,
            f"Scale factors: {factors}",
        ),
        ("Working 2logLR" if ratio else "Working Wald", chisq / effects.mean()),
        degrees,
        upper_tail(chisq, effects, ddf, lrt_approximation),
    )


def _tested(model: Model, test_terms: object) -> tuple[list[str], Bools]:
    """The model's names for the terms, and their coefficients."""
    parts = list(test_terms) if isinstance(test_terms, list | tuple) else [test_terms]
    if not parts or not all(isinstance(part, str) for part in parts):
        raise SurveyError(f'test_terms= must be a formula such as "~x + z", not {test_terms!r}.')
    in_model = model.inputs.encoding.terms
    known = {key: label for label in in_model for key in _terms(label)}
    wanted = {key: label for part in parts for key, label in _terms(str(part)).items()}
    if absent := [label for key, label in wanted.items() if key not in known]:
        raise SurveyError(
            f"test_terms= has {listing(absent)}, but the model's terms are {listing(in_model)}."
            + suggestion(absent[0], in_model)
        )
    labels, width = [known[key] for key in wanted], model.inputs.columns.shape[1]
    chosen = [column for label in labels for column in range(width)[in_model[label]]]
    tested = np.isin(model.likelihood.columns(width), chosen)[model.solution.kept]
    if not tested.any():
        raise SurveyError(
            "test_terms= leaves no coefficient to test. Name a term that is not collinear with "
            f"earlier ones, from {listing(in_model)}."
        )
    return labels, tested


def _terms(text: str) -> dict[frozenset[str], str]:
    """Each term's label by its set of variables, so that a:b is b:a."""
    terms = parse_formula(text if text.lstrip().startswith("~") else f"~{text}").terms(())
    return {frozenset(terms.variables[i].text for i in t): terms.label(t) for t in terms.terms}


def _check_testable(model: Model, tested: Bools, ddf: float) -> None:
    for note in model.facts().notes:
        if not note.interval and note.rows[tested].any():
            raise SurveyError(f"These terms can't be tested: {note.text}. Change the model.")
    if not ddf > 0:
        raise SurveyError(
            "The model has more coefficients than the design has degrees of freedom, so the test "
            "has none. Drop terms, or set df= yourself: to degf(design), or inf for chi-squared."
        )
    if not (model.uncertainty.variance()[tested] > 0).all():
        raise SurveyError(
            "A coefficient to test has no positive variance, as in a census, so there is no test."
        )


def _root(working: Floats) -> Floats:
    try:
        return np.linalg.cholesky(working)
    except np.linalg.LinAlgError:
        raise SurveyError(
            "The information on these terms is not positive definite, so there is no test. "
            "Look for negative weights or nearly collinear columns."
        ) from None


def _null_values(null: object, count: int) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(0.0 if null is None else null, dtype=float), count)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise SurveyError(
            f"null= must be a number, or one for each of the {counted(count, 'coefficient')} "
            f"tested, not {null!r}."
        )
    return values
