from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pysvydomain.errors import SurveyError
from pysvydomain.io.frames import as_frame


def test_changes_on_either_side_stay_there():
    data = pd.DataFrame({"x": [1.0, 2.0], "y": [3, 4]}, index=["b", "a"])
    frame = as_frame(data)
    data.loc["b", "x"] = 9
    data["new"] = 1
    frame.loc["a", "y"] = 9
    assert frame.to_dict() == {"x": {"b": 1, "a": 2}, "y": {"b": 3, "a": 9}}
    assert list(data["y"]) == [3, 4]
    assert as_frame(data, copy=False) is data


@pytest.mark.parametrize("wrap", [lambda x: pa.table({"x": x}), lambda x: pl.DataFrame({"x": x})])
def test_memory_is_not_shared_with_other_libraries(wrap):
    x = np.array([1.0, 2.0])
    frame = as_frame(wrap(x))
    x[0] = 9
    assert list(frame["x"]) == [1, 2]


@pytest.mark.parametrize("lazy", [False, True])
def test_polars(lazy):
    data = pl.DataFrame(
        {
            "size": pl.Series(["big", "small", None], dtype=pl.Enum(["small", "mid", "big"])),
            "label": pl.Series(["b", "a", "b"], dtype=pl.Categorical),
            "flag": [True, None, False],
            "amount": [Decimal("1.5"), None, Decimal("2.5")],
        }
    )
    frame = as_frame(data.lazy() if lazy else data)
    assert list(frame["size"].cat.categories) == ["small", "mid", "big"]
    assert list(frame["size"].cat.codes) == [2, 0, -1]
    assert not frame["size"].cat.ordered
    assert list(frame["label"]) == ["b", "a", "b"]
    assert frame["flag"].dtype == "boolean"
    np.testing.assert_array_equal(frame["amount"], [1.5, np.nan, 2.5])


def test_arrow_keeps_level_order_and_a_named_index():
    data = pd.DataFrame({"id": [7, 9], "f": pd.Categorical(["a", "z"], ["z", "m", "a"], True)})
    pd.testing.assert_frame_equal(as_frame(pa.table(data.set_index("id"))), data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "more than one column named 'x'"),
        (pa.table([[1], [2]], names=["x", "x"]), "more than one column named 'x'"),
        (pd.DataFrame({("a", "b"): [1]}), "several levels"),
        ({"x": [1]}, "not dict. Pass pandas.DataFrame"),
        ({"E": 4421, "H": 755}, "not dict. Make a frame with a row for each key"),
        (pd.Series([1]), "not Series"),
        (None, "not None"),
    ],
)
def test_refusals_name_the_argument(data, message):
    with pytest.raises(SurveyError, match=f"population= .*{message}"):
        as_frame(data, "population")
