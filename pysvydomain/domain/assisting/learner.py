"""Any regressor or classifier as the assisting model, cross-fitted by cluster.

A sampled unit is predicted by a copy that never saw its cluster, so a learner that memorizes its
data leaves honest residuals (Chernozhukov et al. 2018; Dagdoug, Goga and Haziza 2023). Any other
unit gets the mean of all copies' predictions.
"""

import copy
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats, dense
from pysvydomain.checks import check_seed
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.assisting.folds import read_folds
from pysvydomain.domain.assisting.responses import values_or_codes
from pysvydomain.domain.assisting.rows import ModelRows, ModelTerms
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups


def check_learner(learner: Any) -> None:
    """Refuse an object that can't be fitted and asked for predictions."""
    if isinstance(learner, type):
        raise SurveyError(f"learner= needs an instance, not a class: write {learner.__name__}().")
    if not (hasattr(learner, "fit") and (hasattr(learner, "predict") or is_classifier(learner))):
        raise SurveyError(
            "learner= must have the methods fit(X, y, sample_weight) and predict(X), as a "
            f"scikit-learn regressor or classifier does, but it is a {type(learner).__name__}."
        )


def is_classifier(learner: Any) -> bool:
    """Whether a learner predicts classes."""
    try:
        kind = learner.__sklearn_tags__().estimator_type
    except AttributeError:
        kind = getattr(learner, "_estimator_type", None)
    return kind == "classifier" or hasattr(learner, "predict_proba")


def weight_argument(learner: Any) -> str | None:
    """The keyword by which `fit` takes weights, or None if it takes none."""
    if steps := getattr(learner, "steps", None):
        name, last = steps[-1]
        inner = weight_argument(last)
        return inner and f"{name}__{inner}"
    parameters = inspect.signature(learner.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return None
    # A wrapper, such as a grid search, passes keywords on to what it wraps.
    wrapped = getattr(learner, "estimator", None) or getattr(learner, "regressor", None)
    return "sample_weight" if wrapped is None else weight_argument(wrapped)


@dataclass(frozen=True, eq=False)
class CrossFit:
    """For each fold, a copy of the learner that was fitted to all other folds.

    `classes` counts a classifier's classes, and `outcomes` picks those whose shares are wanted.
    A fold whose training rows are all of one class holds that class in place of a copy.
    """

    copies: tuple[Any, ...]
    features: slice
    classes: int | None
    outcomes: slice

    def predict(self, rows: ModelRows) -> Floats:
        """The rows × K predictions of units that are not in the sample."""
        x = dense(rows.x[:, self.features])
        means = np.sum([self.by_copy(fold, x) for fold in range(len(self.copies))], axis=0)
        return means / len(self.copies) + (0.0 if rows.offset is None else rows.offset[:, None])

    def by_copy(self, fold: int, x: Floats) -> Floats:
        """One copy's predictions."""
        learner = self.copies[fold]
        if self.classes is None:
            found = np.asarray(learner.predict(x), dtype=float).reshape(-1, 1)
        elif isinstance(learner, int):
            found = np.eye(self.classes)[np.full(len(x), learner)]
        elif hasattr(learner, "predict_proba"):
            seen = np.asarray(getattr(learner, "classes_", np.arange(self.classes)), dtype=int)
            found = np.asarray(learner.predict_proba(x), dtype=float) @ np.eye(self.classes)[seen]
        else:
            found = np.eye(self.classes)[np.asarray(learner.predict(x), dtype=int)]
        if len(found) != len(x) or not np.isfinite(found).all():
            raise SurveyError(
                f"The {type(learner).__name__} did not give one finite prediction for each row. "
                "Check its predict method, and look for covariates outside the sample's range."
            )
        return found[:, self.outcomes]


@dataclass(frozen=True, eq=False)
class LearnerFitter:
    """Cross-fits a learner to the sample under any weights, always in the same folds."""

    learner: Any
    sample: ModelRows
    y: Floats
    folds: Groups
    seed: int
    features: slice
    classes: int | None
    outcomes: slice

    takes_negative_weights = False

    def fit(self, weights: Floats, start: CrossFit | None = None) -> CrossFit:
        """Fit a fresh copy for each fold. The learner itself is never changed."""
        usable = self.folds.inside & (weights > 0)
        folds = range(self.folds.count)
        copies = (self._train(usable & (self.folds.codes != fold), weights) for fold in folds)
        return CrossFit(tuple(copies), self.features, self.classes, self.outcomes)

    def fitted(self, fit: CrossFit) -> Floats:
        """Each sampled unit's prediction by the copy that did not see it."""
        x, members = dense(self.sample.x[:, self.features]), self.folds.members()
        found = np.vstack([fit.by_copy(fold, x[rows]) for fold, rows in enumerate(members)])
        means = np.zeros((len(x), found.shape[1]))
        means[np.concatenate(members)] = found
        return means if self.sample.offset is None else means + self.sample.offset[:, None]

    def _train(self, chosen: Bools, weights: Floats) -> Any:
        if not chosen.any():
            raise SurveyError("A fold leaves no rows to fit the learner to. Use more folds.")
        y = self.y if self.sample.offset is None else self.y - self.sample.offset
        y, weights = y[chosen], weights[chosen]
        if self.classes is not None:
            y = y.astype(int)
            if (y == y[0]).all():
                return int(y[0])
        learner, keyword = self._fresh(), weight_argument(self.learner)
        options = {} if keyword is None else {keyword: weights / weights.mean()}
        try:
            learner.fit(dense(self.sample.x[chosen, self.features]), y, **options)
        except ValueError as error:
            raise SurveyError(
                f"The {type(learner).__name__} could not be fitted to {len(y):,} rows: {error}"
            ) from error
        return learner

    def _fresh(self) -> Any:
        if not hasattr(self.learner, "__sklearn_clone__"):
            return copy.deepcopy(self.learner)
        learner = self.learner.__sklearn_clone__()
        unseeded = [
            name
            for name, value in learner.get_params().items()
            if name.split("__")[-1] == "random_state" and value is None
        ]
        return learner.set_params(**dict.fromkeys(unseeded, self.seed))


def learner_fitter(
    terms: ModelTerms, outcomes: Sequence[Outcome], learner: Any, folds: Any, seed: Any
) -> LearnerFitter:
    """Check the response and draw the folds."""
    problem, y = terms.frame.problem, values_or_codes(outcomes)
    features = slice(int(terms.frame.matrix.encoding.intercept), None)
    if not terms.names[features]:
        raise SurveyError("A learner needs covariates. Name them after the ~ of the formula.")
    classes, wanted = None, slice(None)
    if is_classifier(learner):
        if len(outcomes) == 1 and not np.isin(y[terms.rows], (0, 1)).all():
            raise SurveyError(
                "A classifier needs an outcome that is a factor, a logical, or 0 and 1, which "
                f"{outcomes[0].name!r} is not. Wrap it in factor(), or use a regressor."
            )
        classes, wanted = (2, slice(1, 2)) if len(outcomes) == 1 else (len(outcomes), wanted)
    check_seed(seed)
    # With no seed the folds are still the same from run to run, as published figures must be.
    rng = np.random.default_rng(0 if seed is None else seed)
    dealt = read_folds(folds, problem.design, terms.rows, problem.context, rng)
    state = int(rng.integers(2**31))
    return LearnerFitter(learner, terms.sample, y, dealt, state, features, classes, wanted)
