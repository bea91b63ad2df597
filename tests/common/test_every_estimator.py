import importlib
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from tests.common import world

CASES = [
    case
    for file in sorted(Path(__file__).with_name("cases").glob("*.py"))
    for case in importlib.import_module(f"tests.common.cases.{file.stem}").CASES
]
COLUMNS = ["variable", "estimate", "se", "ci_low", "ci_high", "cv", "df", "n", "note"]
POPULATION, SAMPLE = world.make()


def over(kinds, refused=False):
    pairs = [c.param(kind) for c in CASES for kind in kinds if (kind in c.refuses) == refused]
    return pytest.mark.parametrize(("case", "kind"), pairs)


def run(case, kind, sample=SAMPLE, population=POPULATION):
    return case.call(world.DESIGNS[kind](sample), {"population": population})


def disguised(frame, backend):
    frame = frame.sample(frac=1, random_state=1).convert_dtypes(dtype_backend=backend)
    return frame.astype({"group": "category"}).set_axis(np.arange(len(frame)) // 2)


def assert_same(case, first, second, factor=1.0):
    assert list(sv.coef(first).index) == list(sv.coef(second).index)
    size = 1e-9 * np.abs(sv.coef(second)).max()
    assert_allclose(sv.coef(first) * factor, sv.coef(second), rtol=case.rtol, atol=size)
    assert_allclose(sv.SE(first) * factor, sv.SE(second), rtol=case.rtol, atol=size)


@over(world.DESIGNS)
def test_result_is_whole_and_pickles_and_the_input_is_unchanged(case, kind):
    sample, population = SAMPLE.copy(), POPULATION.copy()
    result = run(case, kind, sample, population)
    restored = pickle.loads(pickle.dumps(result))
    frame = result.to_frame()
    assert [name for name in frame if name in COLUMNS] == COLUMNS
    assert np.isfinite(frame[["estimate", "se"]].to_numpy()).all()
    assert_allclose(frame["estimate"], sv.coef(result))
    assert_allclose(np.diag(sv.vcov(result)), sv.SE(result) ** 2)
    assert sv.confint(result).shape == (len(frame), 2)
    pd.testing.assert_frame_equal(restored.to_frame(), frame)
    pd.testing.assert_frame_equal(restored.variances, result.variances)
    pd.testing.assert_frame_equal(sv.vcov(restored), sv.vcov(result))
    assert repr(restored) == repr(result)
    pd.testing.assert_frame_equal(sample, SAMPLE)
    pd.testing.assert_frame_equal(population, POPULATION)


@over(["subset", "jackknife", "calibrated"])
def test_row_order_index_and_column_types_do_not_matter(case, kind):
    other = run(case, kind, disguised(SAMPLE, "pyarrow"), disguised(POPULATION, "numpy_nullable"))
    assert_same(case, run(case, kind), other)


@pytest.mark.parametrize("case", [c.param() for c in CASES if c.degree is not None])
def test_scale_of_the_weights(case):
    kind = next(kind for kind in ("calibrated", "jackknife") if kind not in case.refuses)
    known = {"population": POPULATION.assign(copies=3), "counts": "~copies"}
    tripled = case.call(world.SCALABLE[kind](SAMPLE, 3.0), known)
    assert_same(case, run(case, kind), tripled, 3.0**case.degree)


@over(world.DESIGNS, refused=True)
def test_refusal_is_one_of_our_errors(case, kind):
    with pytest.raises(sv.SurveyError):
        run(case, kind)
