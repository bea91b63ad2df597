import numpy as np
from numpy.testing import assert_allclose

import pysvydomain as sv
from pysvydomain.groups import Groups
from pysvydomain.models.fitting_constants import fitting_constants
from tests.common import world


def test_weight_splitting_and_the_eblup_have_the_same_moment_estimates():
    population, sample = world.make()
    x = np.column_stack([np.ones(len(sample)), sample[["x", "z"]]])
    domains = Groups(sample["domain"].factorize()[0], 4)
    found = fitting_constants(x, sample["y"].to_numpy(), domains, np.ones(len(sample)))
    eblup = sv.svydomain_eblup(
        "y ~ x + z", world.clustered(sample), "~domain", population=population, method="moments"
    )
    assert found.between > 0
    assert_allclose([found.between, found.within], eblup.variance_components, rtol=1e-9)
