"""From each kind of result to the contents of its report."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.errors import SurveyError
from pysvydomain.evaluation.comparison import Comparison
from pysvydomain.evaluation.comparison_text import SECTIONS
from pysvydomain.evaluation.flags import FLAGS, Limit, Rules, usable_cv
from pysvydomain.evaluation.simulation import Simulation
from pysvydomain.report.canvas import MOST_PANELS
from pysvydomain.report.contents import Contents, Picture, Table
from pysvydomain.report.plots import plot_result
from pysvydomain.report.residuals import has_effects, residual_table
from pysvydomain.results.display import key_columns
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.steps import StepFunctions
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.smallarea.result import ModelEstimate
from pysvydomain.survey.regression.model import Model

MOST_COEFFICIENTS = 200


def gather(result: Any, level: float | None, max_cv: Limit, min_n: Limit) -> Contents:
    """The contents for any result. Only estimates take a level and thresholds."""
    rules = Rules.read(max_cv, min_n)
    if isinstance(result, Estimate):
        return _of_estimate(result, level, rules)
    if level is not None or rules:
        raise SurveyError(
            f"level=, max_cv= and min_n= are for estimates, not a {type(result).__name__}. A "
            "comparison takes them in svydomain_compare."
        )
    if isinstance(result, Comparison):
        return _of_comparison(result)
    if isinstance(result, Simulation):
        return _of_simulation(result)
    if isinstance(result, HypothesisTest):
        return Contents(result.method, list(result.heading[1:]), Table("Test", result.to_frame()))
    if isinstance(result, StepFunctions):
        steps = Table("Steps", result.to_frame())
        picture = Picture("The share of the population at or below each value.", result.plot)
        return Contents("Distribution functions", list(result.details), steps, [], [picture])
    if isinstance(result, pd.DataFrame | pd.Series):
        return Contents("Table", [], Table("Table", _flat(result)))
    raise SurveyError(f"A report needs a result or a table, not {type(result).__name__}.")


def _of_estimate(result: Estimate, level: float | None, rules: Rules) -> Contents:
    frame = rules.apply(result.to_frame(level))
    confidence = f"Confidence limits are at the {100 * result._frame_level(level):g} % level."
    method = [*result.heading[1:], confidence, *rules.describe()]
    contents = Contents(result.heading[0], method, Table("Estimates", frame))
    draw = partial(plot_result, result)
    contents.pictures.append(Picture("Estimates and intervals.", partial(draw, level=level)))
    if key_columns(frame):
        contents.diagnostics.append(_precision(frame))
        if frame["n"].nunique() > 1 and np.isfinite(usable_cv(frame)).any():
            contents.pictures.append(Picture("CV against sample size.", partial(draw, kind="cv")))
    if rules:
        counts = frame["flag"].value_counts().reindex(FLAGS).rename("estimates")
        contents.diagnostics.append(Table("Flags", counts.rename_axis("flag").reset_index()))
    notes = frame["note"][frame["note"] != ""].astype(str).str.split("; ").explode()
    if len(notes):
        counts = notes.value_counts().rename("estimates")
        contents.diagnostics.append(Table("Notes", counts.rename_axis("note").reset_index()))
    contents.diagnostics += _model_tables(result)
    if (found := residual_table(result)) is not None and not found[0].empty:
        captions = {"residuals": "Residuals against fitted values.", "qq": "Q–Q plot of residuals."}
        captions |= {"effects": "Q–Q plot of the random effects."} if has_effects(result) else {}
        contents.pictures += [Picture(text, partial(draw, kind=k)) for k, text in captions.items()]
    return contents


def _of_comparison(result: Comparison) -> Contents:
    method = [f"{name}: {'. '.join(lines)}" for name, lines in result._methods.items()]
    method += result.heading[1 + len(method) :]
    method.append("The diagnostics follow Brown, Chambers, Heady and Heasman (2001).")
    sections = result._sections().items()
    tables = [Table(SECTIONS[key][0], frame, SECTIONS[key][1]) for key, frame in sections]
    limits = f"Confidence limits are at the {100 * result.level:g} % level."
    tables.append(Table("Every estimate with its interval", result.to_frame(), limits))
    captions = {
        "estimates": "The estimates of each estimator.",
        "direct": "Direct against model estimates.",
        "cv": "CV against sample size.",
    }
    pictures = [Picture(text, partial(result.plot, kind=kind)) for kind, text in captions.items()]
    frame = result.side_by_side()
    frame = frame.join(result.side_by_side("note").drop(columns=frame.columns, errors="ignore"))
    return Contents(result.heading[0], method, Table("Estimates", frame), tables, pictures)


def _of_simulation(result: Simulation) -> Contents:
    table, text = result.by_size(), "Relative measures are fractions; _mcse is Monte Carlo error."
    pictures = [
        Picture(f"Bias, error and coverage for {name}.", partial(result.plot, variable=name))
        for name in table["variable"].unique()[:MOST_PANELS]
    ]
    return Contents(
        result.heading[0],
        [*result.heading[1:], *result._notes()[1:]],
        Table("Measures", table, text),
        [Table("By domain", result.by_domain())],
        pictures,
    )


def _precision(frame: pd.DataFrame) -> Table:
    """How many domains have an estimate and a CV, and how large the CVs are."""
    rows = frame[["variable", "estimate", "n"]].assign(cv=usable_cv(frame))
    columns = {
        "domains": ("n", "size"),
        "with an estimate": ("estimate", "count"),
        "with a CV": ("cv", "count"),
        "median n": ("n", "median"),
        "median cv": ("cv", "median"),
        "largest cv": ("cv", "max"),
    }
    table = rows.groupby("variable", sort=False).agg(**columns).reset_index()
    text = "A CV counts where the estimate has an interval and its standard error is not zero."
    return Table("Precision", table, text)


def _model_tables(result: Estimate) -> list[Table]:
    if isinstance(result, Model):
        return [Table("Coefficient tests", _flat(result.summary().coefficients, "term"))]
    if isinstance(result, ModelEstimate):
        fit = pd.concat([result.variance_components, result.information_criteria.dropna()])
        values = pd.DataFrame({"variable": fit.index, "value": fit.to_numpy()})
        return [
            Table("Coefficients", _flat(result.coefficients, "term")),
            Table("Variances and fit", values, str(result.convergence)),
        ]
    if residual_table(result) is None:
        return []
    model = result.model  # type: ignore[attr-defined]
    tables = []
    for title, table in {"Coefficients": model.coefficients, **model.tables}.items():
        text = model.description if title == "Coefficients" else ""
        if len(table) > MOST_COEFFICIENTS:
            text += f" (the first {MOST_COEFFICIENTS} of {len(table):,} rows)"
        if table.size:
            tables.append(Table(title, _flat(table.head(MOST_COEFFICIENTS), "term"), text))
    return tables


def _flat(table: pd.DataFrame | pd.Series, unnamed: str = "row") -> pd.DataFrame:
    """The index as columns of labels, and column names that are distinct strings."""
    frame = pd.DataFrame(table)
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        index = (
            frame.index.set_names(range(frame.index.nlevels)).to_frame(index=False).astype(object)
        )
        index.columns = [unnamed if name is None else name for name in frame.index.names]
        frame = pd.concat([index, frame.reset_index(drop=True)], axis=1)
    names: list[str] = []
    for column in frame.columns:
        name = ", ".join(map(str, column)) if isinstance(column, tuple) else str(column)
        while name in names:
            name += " "
        names.append(name)
    return frame.set_axis(names, axis=1)
