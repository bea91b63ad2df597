"""What every domain estimator starts from: a design, its domains, and the population."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.domains import read_domains, require_domains
from pysvydomain.domain.known.cells import Cells
from pysvydomain.domain.known.plausibility import check_counts, check_size
from pysvydomain.domain.known.population import Population
from pysvydomain.errors import PopulationError, SurveyError, counted
from pysvydomain.formula import Classifier
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Problem:
    """A design and its domains. They are the population's if it is given, else the sample's.

    Attributes
    ----------
    domains : the rows of the result, and the domain of each sampled row.
    known : the population by domain, or by domain and model group if `groups` were given.
    classifiers : those of the domains and of any groups, where there is a population.
    keep_missing : the domain variables whose missing values form a domain.
    lists_clusters : whether the population's rows are clusters, and so tell no domain's size.
    """

    design: Design
    domains: Crossing
    context: Context
    known: Cells | None = None
    classifiers: tuple[Classifier, ...] = ()
    keep_missing: tuple[str, ...] = ()
    lists_clusters: bool = False

    @classmethod
    def read(
        cls,
        design: Design,
        domain: Spec,
        population: Population | None = None,
        *,
        groups: Spec = None,
        drop_na_domain: bool = True,
        context: Context = None,
        check_counts: bool = True,
    ) -> "Problem":
        """Read the arguments that all `svydomain_` functions share.

        A caller that compares the domains' sizes with the sample's itself turns `check_counts` off.
        """
        design = check_design(design)
        check_flags(drop_na_domain=drop_na_domain)
        if domain is None:
            raise SurveyError('domain= is needed. Name the domain variable, as in "~region".')
        if population is None:
            domains = read_domains(domain, design, context, "domain", drop_na_domain)
            return cls(design, require_domains(domains), context)
        classifiers = [Classifier.of(domain, design.frame, context, "domain")]
        if groups is not None:
            classifiers.append(Classifier.of(groups, design.frame, context, "groups"))
        keep = () if drop_na_domain else tuple(classifiers[0].factors)
        known = Cells.of(population, classifiers, design.active, keep)
        domains = known.crossing
        if groups is not None:
            domains = known.placed(classifiers[0].factors, design.active, keep)
        problem = cls(design, require_domains(domains), context, known, tuple(classifiers), keep)
        if check_counts:
            problem.check_counts()
        return problem

    def require_population(self, user: str) -> Cells:
        """The population's cells, for an estimator that can't do without."""
        if self.known is None:
            raise SurveyError(
                f"{user} needs to know the population. Pass its units as population=, or a "
                "table with a row for each domain as totals= or means=."
            )
        return self.known

    def cells(self, *more: Classifier) -> Cells:
        """The population's cells, split further by other classifiers."""
        known = self.require_population("This estimator")
        if all(name in known.crossing.keys for each in more for name in each.factors):
            return known
        classifiers = [*self.classifiers, *more]
        return Cells.of(known.population, classifiers, self.design.active, self.keep_missing)

    def domains_of(self, cells: Cells) -> Groups:
        """Cells into domains."""
        return cells.by(self.domains.keys).rows

    @cached_property
    def sizes(self) -> Floats | None:
        """Each domain's known size."""
        if self.known is None or self.known.sizes is None or self.lists_clusters:
            return None
        sizes = self.domains_of(self.known).sum(self.known.sizes)
        sizes.setflags(write=False)
        return sizes

    @property
    def per_unit(self) -> bool:
        """Whether only means are known, so that a total stands for a domain of one unit."""
        known = self.known
        return known is not None and known.population.form == "means" and known.sizes is None

    def require_sizes(self, user: str) -> Floats:
        """Each domain's size, for an estimator that can't do without."""
        if (sizes := self.sizes) is None:
            raise PopulationError(
                f"{user} needs each domain's size. Pass population=, or a table with a column N."
            )
        return sizes

    @property
    def sampled(self) -> Bools:
        """Which domains have a row with a weight."""
        return self.domains.rows.any(self.design.active)

    @property
    def details(self) -> tuple[str, ...]:
        """A line for the heading, if some of the population is in no domain."""
        if self.known is None or not self.known.outside:
            return ()
        rows, what = counted(self.known.outside, "row"), self.known.population.what
        by = " × ".join(self.domains.keys)
        return (f"In no domain, because {by} is missing: {rows} of the {what}",)

    def check_weights(self) -> None:
        """Warn if the weights are far from adding up to the population's size."""
        if (sizes := self.sizes) is not None:
            check_size(self.design, self.domains.rows, float(np.sum(sizes)))

    def check_counts(self) -> None:
        """Warn if a domain is said to have fewer units than were sampled from it."""
        if (sizes := self.sizes) is not None:
            check_counts(self.domains, self.design.active, sizes)
