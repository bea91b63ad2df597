"""The indicators that a distribution of incomes implies in the census (Molina and Rao 2010)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pysvydomain.arrays import Floats, Ints, divide
from pysvydomain.domain.indicators.choice import POWERS, Indicator
from pysvydomain.domain.indicators.definitions import Incomes, shortfalls
from pysvydomain.groups import Groups
from pysvydomain.smallarea.poverty.census import PIECE, Census
from pysvydomain.smallarea.poverty.scales import IncomeScale
from pysvydomain.smallarea.poverty.units import Units

# The indicators that are means of something that each unit has.
ADDITIVE = ("mean", *POWERS)


@dataclass(frozen=True, eq=False)
class Law:
    """Incomes outside the sample: on the `scale`, x′β + u_d + e, with u_d and e normal.

    Attributes
    ----------
    effects, effect_sds : the mean and standard deviation of each u_d.
    observed : the incomes in the sample.
    """

    scale: IncomeScale
    coefficients: Floats
    effects: Floats
    effect_sds: Floats
    error_sd: float
    observed: Floats
    threshold: float = np.nan

    def means(self, units: Units) -> Floats:
        """On the model's scale."""
        return units.x @ self.coefficients + units.offset + self.effects[units.codes]

    def draw(self, units: Units, rng: np.random.Generator) -> Floats:
        """Incomes with each u_d at its mean."""
        errors = self.error_sd * rng.standard_normal(len(units.codes))
        return self.scale.back(self.means(units) + errors)


@dataclass(frozen=True, eq=False)
class Predictor:
    """Works out indicators for several laws in one pass. Results are laws × indicators × domains.

    `sampled` has the domains of the sampled units, and `simulations` is the number of censuses
    that are drawn for an indicator that is not additive.
    """

    census: Census
    indicators: Sequence[Indicator]
    sampled: Groups
    simulations: int

    def expected(
        self, laws: Sequence[Law], generators: Sequence[np.random.Generator]
    ) -> tuple[Floats, Floats]:
        """The best predictions, and the share of the simulated censuses that defined each."""
        values = self._observed_sums(laws)
        defined = np.ones(values.shape)
        if self._additive:
            values[:, self._additive] += self.census.reduce(
                partial(_expected_sums, laws, [self._powers.get(k) for k in self._additive])
            )
        values /= self.census.people
        for domains, units in self.census.whole_domains() if self._whole else ():
            places = slice(domains.start, domains.stop)
            for j, (law, rng) in enumerate(zip(laws, generators, strict=True)):
                draws = self._simulated(law, domains, units, rng)
                finite = np.isfinite(draws)
                sums = np.where(finite, draws, 0.0).sum(axis=1)
                values[j, self._whole, places] = divide(sums, finite.sum(axis=1))
                defined[j, self._whole, places] = finite.mean(axis=1)
        return np.where(np.isfinite(values), values, np.nan), defined

    def realized(self, laws: Sequence[Law], generators: Sequence[np.random.Generator]) -> Floats:
        """The indicators in one census from each law, with each u_d at its mean."""
        values = self._observed_sums(laws)
        for domains, units in self.pieces():
            for law, rng, sums in zip(laws, generators, values, strict=True):
                incomes = law.draw(units, rng)
                self._add(sums, incomes, units.codes, units.people, law.threshold)
                if self._whole:
                    found = self._of_censuses(incomes[None], law, domains, units)
                    sums[self._whole, domains.start : domains.stop] = found[:, 0]
        values[:, self._additive] /= self.census.people
        return values

    def pieces(self) -> Iterator[tuple[range, Units]]:
        """The units in the order in which `realized` draws them, and the domains they lie in."""
        if self._whole:
            return self.census.whole_domains()
        return ((range(self.sampled.count), units) for units in self.census.singly())

    @cached_property
    def _additive(self) -> list[int]:
        return [k for k, each in enumerate(self.indicators) if each.kind in ADDITIVE]

    @cached_property
    def _whole(self) -> list[int]:
        return [k for k, each in enumerate(self.indicators) if each.kind not in ADDITIVE]

    @cached_property
    def _powers(self) -> dict[int, int]:
        kinds = (each.kind or "" for each in self.indicators)
        return {k: POWERS[kind] for k, kind in enumerate(kinds) if kind in POWERS}

    def _observed_sums(self, laws: Sequence[Law]) -> Floats:
        values = np.zeros((len(laws), len(self.indicators), self.sampled.count))
        if (people := self.census.sampled_people) is not None:
            for law, sums in zip(laws, values, strict=True):
                self._add(sums, law.observed, self.sampled.codes, people, law.threshold)
        return values

    def _add(self, sums: Floats, incomes: Floats, codes: Ints, people: Floats, z: float) -> None:
        groups = Groups(codes, self.sampled.count)
        for k in self._additive:
            terms = shortfalls(incomes, z, self._powers[k]) if k in self._powers else incomes
            sums[k] += groups.sum(terms, people)

    def _simulated(
        self, law: Law, domains: range, units: Units, rng: np.random.Generator
    ) -> Floats:
        """Indicators × simulations × domains."""
        from scipy.special import ndtri

        # One u_d from each of many equally likely slices removes most of the Monte Carlo error.
        count = self.simulations
        slices = np.arange(count)[:, None] + rng.uniform(1e-9, 1 - 1e-9, (count, len(domains)))
        effects = ndtri(slices / count) * law.effect_sds[domains.start : domains.stop]
        means, codes = law.means(units), units.codes - domains.start
        step = max(PIECE // (len(means) + len(self._linked(domains))), 1)
        found = []
        for start in range(0, count, step):
            values = effects[start : start + step].take(codes, axis=1) + means
            values += law.error_sd * rng.standard_normal(values.shape)
            found.append(self._of_censuses(law.scale.back(values), law, domains, units))
        return np.concatenate(found, axis=1)

    def _of_censuses(self, incomes: Floats, law: Law, domains: range, units: Units) -> Floats:
        """Each row of `incomes` is a census, whose domains count as domains of their own."""
        codes, people, copies = units.codes, units.people, len(incomes)
        if (sizes := self.census.sampled_people) is not None:
            own = self._linked(domains)
            codes = np.concatenate([codes, self.sampled.codes[own]])
            people = np.concatenate([people, sizes[own]])
            incomes = np.hstack([incomes, np.tile(law.observed[own], (copies, 1))])
        stacked = codes + (len(domains) * np.arange(copies) - domains.start)[:, None]
        groups = Groups(stacked.ravel(), copies * len(domains))
        if not (finite := np.isfinite(incomes.ravel())).all():
            groups = groups.where(~groups.expand(groups.any(~finite)))
            incomes = np.where(finite, incomes.ravel(), 0.0)
        everyone = Incomes(incomes.ravel(), np.tile(people, copies), groups)
        found = [self.indicators[k](everyone, law.threshold) for k in self._whole]
        return np.reshape(found, (len(found), copies, len(domains)))

    def _linked(self, domains: range) -> Ints:
        """The sampled units that are part of the census in some domains."""
        codes, linked = self.sampled.codes, self.census.sampled_people is not None
        return np.flatnonzero((codes >= domains.start) & (codes < domains.stop) & linked)


def _expected_sums(laws: Sequence[Law], powers: Sequence[int | None], units: Units) -> Floats:
    """Laws × indicators × domains, for the shortfalls to some powers, or the income for None."""
    groups, weights = Groups(units.codes, len(laws[0].effects)), units.people * units.counts
    sums = np.zeros((len(laws), len(powers), groups.count))
    for law, table in zip(laws, sums, strict=True):
        means, sds = law.means(units), np.hypot(law.effect_sds, law.error_sd)[units.codes]
        if wanted := {power for power in powers if power is not None}:
            poverty = law.scale.expected_shortfalls(means, sds, law.threshold, wanted)
        for row, power in zip(table, powers, strict=True):
            terms = law.scale.expected_income(means, sds) if power is None else poverty[power]
            row += groups.sum(terms, weights)
    return sums
