"""The argument `level`: where the totals of the population are known."""

from pysvydomain.design.columns import Spec
from pysvydomain.design.design import Design, check_design
from pysvydomain.domain.arguments import refuse
from pysvydomain.domain.known.population import Population
from pysvydomain.domain.variants.choice import Variant
from pysvydomain.errors import check_choice
from pysvydomain.formula import columns_used, parse_formula
from pysvydomain.formula.frame import variable_nodes

_MODELS = {"group": "group", "population": "common"}


def find_level(variant: Variant, design: Design, domain: Spec, known: Population | None) -> str:
    """The domains, unless a table lacks them and has a row for each group, or a single row."""
    if known is None or known.has_units or domain is None:
        return "domain"
    if variant.neighbours is not None or variant.model == "domain":
        return "domain"
    sample, table = check_design(design).frame.columns, known.frame
    names = columns_used(domain, sample)
    labels = [node.label for node in variable_nodes(domain, sample, "domain")[1]]
    if {*names, *labels} & set(table.columns):
        return "domain"
    if variant.groups is None:
        return "population" if len(table) == 1 else "domain"
    groups = columns_used(variant.groups, sample)
    by_group = set(groups) <= set(table.columns) and not table.duplicated(groups).any()
    return "group" if by_group else "domain"


def check_level(level: str, variant: Variant, corrected: bool, linearization: str) -> None:
    """Refuse what does not go with the level at which the totals are known."""
    check_choice("level", level, ("domain", *_MODELS))
    if level == "domain":
        refuse(
            variant.neighbours is not None and linearization == "extended",
            'linearization="extended" needs one prediction for each row, but with neighbours= a '
            'row has several. Use "g-weighted".',
        )
        return
    user = f'level="{level}"'
    variant.require_least_squares(user)
    refuse(
        variant.model != _MODELS[level] or variant.neighbours is not None,
        f'{user} fits the model where the totals are known, so it needs model="{_MODELS[level]}"'
        + (" with groups=." if level == "group" else "."),
    )
    refuse(corrected, f"{user} has no sum of residuals by domain, so leave out its correction.")
    refuse(
        linearization not in ("g-weighted", "residual"),
        f'With {user} the residuals are always extended. Use linearization="g-weighted" or '
        '"residual".',
    )
    refuse(
        bool(parse_formula(variant.formula).offsets),
        f"{user} takes no offset. Make it an ordinary term.",
    )
