"""One suite of checks that every estimator passes on every kind of design."""

from collections.abc import Callable
from dataclasses import dataclass

import pytest


@dataclass(frozen=True)
class Case:
    """A call of an estimator. Each module in `cases/` lists some as CASES.

    call : gets a design of `world.py`, and the keyword arguments that describe its population.
    degree : the power of c by which estimates and SEs grow when the weights and the population's
        counts are multiplied by c. None if there is no such power.
    refuses : the kinds of design on which the call must raise one of the package's errors.
    slow : whether its checks are among the slow tests, as those of a lesser variant are.
    """

    name: str
    call: Callable
    degree: int | None = 0
    refuses: tuple[str, ...] = ()
    rtol: float = 1e-8
    slow: bool = False

    def param(self, *more):
        """As pytest takes it, with any further arguments of the test."""
        marks = [pytest.mark.slow] * self.slow
        return pytest.param(self, *more, id="-".join([self.name, *more]), marks=marks)


def on_domains(estimator, *formulas, **options):
    """The `call` of a domain estimator on the world's domains and population."""
    return lambda design, known: estimator(*formulas, design, "~domain", **known, **options)
