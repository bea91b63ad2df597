"""What kind of estimates a result holds, for the functions that take any result."""

import re

from pysvydomain.errors import SurveyError
from pysvydomain.results.estimate import Estimate


def borrows(result: Estimate) -> bool:
    """Whether the estimates lean on other domains in a way that may bias them."""
    return result.uncertainty.method == "mse" or hasattr(type(result), "mse")


def statistic_of(result: Estimate) -> str | None:
    """Whether the title says that these are totals or means."""
    pattern = r"(?:(?! of | and )[^,])*?(?: of the )?\b(total|mean) of "
    found = re.match(pattern, result.heading[0], re.IGNORECASE)
    return found[1].lower() if found else None


def refuse_margins(result: Estimate, user: str) -> None:
    """Refuse a table whose total rows would be counted as domains."""
    if result.layout.overlapping:
        raise SurveyError(
            f"{user} needs domains that do not overlap, but these estimates have total rows. "
            "Make them without margins=."
        )
