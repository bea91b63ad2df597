"""Every case that takes a population gives the same from a Parquet folder in small batches."""

import contextlib
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.common import world
from tests.common.test_every_estimator import CASES, POPULATION, SAMPLE, assert_same


class Reached(Exception):
    pass


def takes_population(case, design, monkeypatch):
    """Whether the call hands the population itself to an estimator. It is stopped there."""

    def stop(data):
        if getattr(data, "shape", None) == POPULATION.shape:
            raise Reached

    with monkeypatch.context() as patch, contextlib.suppress(Reached):
        patch.setattr("pysvydomain.domain.known.population.open_source", stop)
        case.call(design, {"population": POPULATION})
        return False
    return True


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("population")
    for stratum, rows in POPULATION.groupby("stratum"):
        (path / f"stratum={stratum}").mkdir()
        rows.drop(columns="stratum").to_parquet(path / f"stratum={stratum}" / "part.parquet")
    return path


@pytest.mark.parametrize("case", [case.param() for case in CASES])
def test_a_parquet_folder_equals_the_frame(case, folder, tmp_path, monkeypatch):
    kind = next(kind for kind in ("jackknife", *world.DESIGNS) if kind not in case.refuses)
    design = world.DESIGNS[kind](SAMPLE)
    if not takes_population(case, design, monkeypatch):
        pytest.skip("takes no population")
    held = case.call(design, {"population": POPULATION})
    monkeypatch.setattr("pysvydomain.domain.known.cells.BATCH_ROWS", 797)
    monkeypatch.setattr("pysvydomain.smallarea.poverty.census.HELD", 1_000)
    copy = shutil.copytree(folder, tmp_path / "population")
    streamed = case.call(design, {"population": copy})
    # A result is whole when it is returned, whatever becomes of the files.
    shutil.rmtree(copy)
    assert_same(case, streamed, held)
    pd.testing.assert_frame_equal(streamed.to_frame(), held.to_frame(), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(streamed.variances, held.variances, rtol=1e-6, atol=1e-12)
