"""The compact form of a model matrix against the matrix in full."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pysvydomain.formula import encode
from pysvydomain.groups import Groups

ROWS = 400
RNG = np.random.default_rng(3)
DATA = pd.DataFrame(
    {
        "x": RNG.normal(size=ROWS),
        "gappy": pd.Series(RNG.normal(size=ROWS)).mask(RNG.random(ROWS) < 0.1),
        "a": RNG.choice(list("pqr"), ROWS),
        "b": pd.Series(RNG.choice(list("st"), ROWS)).mask(RNG.random(ROWS) < 0.1),
        "many": pd.Categorical(RNG.integers(0, 40, ROWS)),
    }
)
TERMS = ["x", "gappy", "a", "b", "many", "ordered(a)", "I(x > 0)", "a:b", "a:x", "many:b", "0"]


@settings(max_examples=80)
@given(
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=5, unique=True),
    st.sampled_from([1, 3, 150]),
    st.booleans(),
    st.booleans(),
)
def test_it_has_the_same_rows_sums_and_products(terms, count, all_inside, weighted):
    model, rng = encode("~ " + " + ".join(terms), DATA), np.random.default_rng(count)
    groups = Groups(rng.integers(0 if all_inside else -1, count, ROWS), count)
    weights = rng.uniform(1, 5, ROWS) if weighted else None
    full, compact, inside = model.values, model.compact(count), groups.inside
    assert_array_equal(compact[:], full)
    members = (groups.codes == np.arange(count)[:, None]) * (weights if weighted else 1.0)
    for form in (compact, compact.within(groups)[0]):
        assert_allclose(form.sum(groups, weights), members @ full, atol=1e-11)
        assert_array_equal(form.from_column(1)[np.flatnonzero(inside)], full[inside, 1:])
    vectors = rng.normal(size=(count, full.shape[1]))
    expected = (full * vectors[groups.codes]).sum(axis=1)
    assert_allclose(compact.times(groups, vectors)[inside], expected[inside], atol=1e-12)


def test_a_factor_of_many_levels_takes_a_row_for_each_level():
    compact = encode("~ x + many", DATA).compact()
    assert (compact.numbers.shape, compact.table.shape) == ((ROWS, 1), (40, 40))
