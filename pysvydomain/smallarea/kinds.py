"""What kind of estimates a result holds, for the functions that take any result."""

import re

from pysvydomain.results.estimate import Estimate


def borrows(result: Estimate) -> bool:
    """Whether the estimates lean on other domains in a way that may bias them."""
    return result.uncertainty.method == "mse" or hasattr(type(result), "mse")


def statistic_of(result: Estimate) -> str | None:
    """Whether the title says that these are totals or means."""
    pattern = r"(?:(?! of | and )[^,])*?(?: of the )?\b(total|mean) of "
    found = re.match(pattern, result.heading[0], re.IGNORECASE)
    return found[1].lower() if found else None
