"""Reading and wording the arguments that several domain estimators take."""

import pandas as pd

from pysvydomain.design.columns import Spec
from pysvydomain.errors import SurveyError
from pysvydomain.formula import Formula, parse_formula
from pysvydomain.formula.frame import variable_nodes


def refuse(wrong: bool, message: str) -> None:
    """Raise the package's error if something is wrong."""
    if wrong:
        raise SurveyError(message)


def are_names(spec: object) -> bool:
    """Whether an argument is a formula or names columns, and so does not hold values itself."""
    names = spec if isinstance(spec, list | tuple) else [spec]
    return all(isinstance(name, str) for name in names)


def shown(spec: Spec) -> str:
    """An argument as a heading gives it. The values of single rows must never get there."""
    if not are_names(spec):
        return "the values given"
    return spec if isinstance(spec, str) else " + ".join(spec)


def model_formula(spec: Spec) -> Formula | None:
    """The formula, if it has an outcome before the ~ and so states a model."""
    if not isinstance(spec, str) or "~" not in spec or spec.lstrip().startswith("~"):
        return None
    return parse_formula(spec)


def fixed_terms(spec: Spec, columns: pd.Index, argument: str) -> Formula:
    """A one-sided formula with no offset or random term, from such a one or from column names."""
    source, nodes = variable_nodes(spec, columns, argument)
    formula = parse_formula(source or "~" + (" + ".join(node.text for node in nodes) or "1"))
    refuse(
        bool(formula.offsets),
        f"{argument}= can't hold an offset. Write its variable as a plain term.",
    )
    refuse(
        not (nodes or formula.terms(columns).intercept),
        f'{argument}= has no column. Name a variable, or write "~1".',
    )
    return formula
