"""Random effects in K independent blocks of m, which all have the covariance σ²·Γ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Ints, Matrix, scale_rows
from pysvydomain.groups import Groups, renumber
from pysvydomain.models.newton import pseudo_inverse, weighted_gram
from pysvydomain.models.thin import Columns, column_sums
from pysvydomain.models.unit.noise import NoiseSums, covariance_root

# Each evaluation inverts a matrix of a block's size.
MOST_IN_BLOCK = 3_000


@dataclass(frozen=True, eq=False)
class Targets:
    """What to predict in each domain: x′β + loads·b + the sum of `unseen` new errors."""

    x: Floats
    loads: Matrix
    unseen: Floats


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of Z′WZ and Z′WQ, and Q′WQ. `places` holds each block's columns of Z."""

    places: Ints
    zz: Floats
    zq: Floats
    qq: Floats
    rows: int

    @classmethod
    def of(cls, z: Matrix, columns: Columns, weights: Floats, places: Ints) -> "Blocks":
        """No row of the sparse `z` may have effects from two blocks."""
        weighted, m = scale_rows(z, weights).T, places.shape[1]
        gram, position = sparse.coo_array(weighted @ z), np.argsort(places.ravel())
        zz = np.zeros((places.size, m))
        zz[position[gram.row], position[gram.col] % m] = gram.data
        zq, qq = column_sums(weighted, columns)[places], weighted_gram(columns, weights)
        return cls(places, zz.reshape(-1, m, m), zq, qq, len(weights))

    @cached_property
    def noise(self) -> NoiseSums:
        """For a bootstrap on sums."""
        return NoiseSums.of(self.zz, self.zq, self.qq, self.rows)

    def flat(self, by_block: Floats) -> Floats:
        """K × m values in the order of the columns of Z."""
        values = np.empty(self.places.size)
        values[self.places] = by_block
        return values

    def shrinkage(self, relative: Floats, loads: Matrix, own: Matrix) -> Floats:
        """How much each domain's loads·b̂ rises if Z′Wy rises by its row of `own`."""
        conditional = relative @ np.linalg.inv(self.zz @ relative + np.eye(len(relative)))
        k, m = self.places.shape
        joined = sparse.bsr_array((conditional, np.arange(k), np.arange(k + 1)), (k * m, k * m))
        order = self.places.ravel()
        return np.asarray((loads[:, order] @ joined).multiply(own[:, order]).sum(axis=1))

    def mse(
        self,
        relative: Floats,
        slopes: Floats,
        variance: float,
        reml: bool,
        targets: Targets,
        most_variances: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """g1 + g2 + 2·g3, less the bias that ML causes (Rao and Molina 2015, section 5.2).

        `slopes` stacks the derivatives of Γ, and the targets' x is in the basis Q. Also gives F,
        for which F·F′ is the part that comes from the error in β. `most_variances` cap those of
        the estimated parameters of Γ.
        """
        # With V = I + ZΓZ′, Z′V⁻¹ is T·Z′.
        t = np.linalg.inv(self.zz @ relative + np.eye(len(relative)))
        h, tq = t @ self.zz, t @ self.zq
        of_beta = np.linalg.inv(self.qq - summed_products(self.zq, relative @ tq))
        loads, owners = self._pieces(targets.loads)
        damped = loads @ t.transpose(0, 2, 1)
        explained = (loads @ relative @ tq).reshape(len(owners.codes), len(self.qq))
        factor = (targets.x - owners.sum(explained)) @ covariance_root(variance * of_beta)

        def form(left: Floats, right: Floats) -> Floats:
            return owners.sum((left * right).sum(axis=2).ravel())

        of_theta = _parameter_covariance(h, slopes, self.rows, most_variances)
        turned = damped @ slopes[:, None]
        spread = np.tensordot(covariance_root(of_theta[:-1, :-1]).T, turned, axes=1)
        g3 = np.sum([form(each @ h, each) for each in spread], axis=0)
        g1 = form(loads @ relative, damped) + targets.unseen
        if not reml:
            traces = [(summed_products(tq, slope @ tq) * of_beta).sum() for slope in slopes]
            bias = -of_theta @ np.append(traces, len(of_beta)) / 2
            g1 = g1 - bias @ np.array([*(form(each, damped) for each in turned), g1])
        return variance * (np.maximum(g1 + g3, 0) + g3) + (factor**2).sum(axis=1), factor

    def _pieces(self, loads: Matrix) -> tuple[Floats, Groups]:
        """The domains' loads on each block, as K × J × m, and the domain of each of the K·J."""
        (k, m), count = self.places.shape, loads.shape[0]
        entries = sparse.coo_array(loads[:, self.places.ravel()])
        block, column = np.divmod(entries.col.astype(np.int64), m)
        piece, keys = renumber(block * count + entries.row, k * count)
        blocks, domains = np.divmod(keys, count)
        rank = np.arange(len(keys)) - np.searchsorted(blocks, blocks)
        owners = np.full((k, rank.max(initial=0) + 1), -1)
        owners[blocks, rank] = domains
        pieces = np.zeros((*owners.shape, m))
        pieces[block, rank[piece], column] = entries.data
        return pieces, Groups(owners.ravel(), count)


def summed_products(left: Floats, right: Floats) -> Floats:
    """Σ left′·right over the blocks."""
    return np.tensordot(left, right, axes=([0, 1], [0, 1]))


def _parameter_covariance(h: Floats, slopes: Floats, rows: int, most: Floats | None) -> Floats:
    """The inverse information on the parameters of Γ and then log σ²."""
    products = h @ slopes[:, None]
    traces = np.einsum("jkaa->j", products)
    information = np.einsum("ikab,jkba->ij", products, products)
    information = np.block([[information, traces[:, None]], [traces, rows]]) / 2
    covariance = pseudo_inverse(information)
    for j, cap in enumerate(() if most is None else most):
        if covariance[j, j] > cap:
            information[j, j] += 1 / cap - 1 / covariance[j, j]
            covariance = pseudo_inverse(information)
    return covariance
