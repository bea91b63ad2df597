import datetime
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import pysvydomain as sd
from pysvydomain import read_data
from pysvydomain.errors import SurveyError, SurveyWarning

pyreadstat = pytest.importorskip("pyreadstat")
xlsxwriter = pytest.importorskip("xlsxwriter")

CODES = pd.DataFrame(
    {
        "edu": [10, 20, 40, 40, 10, 20, 20, 40],
        "area": [1, 1, 1, 1, 2, 2, 2, 2],
        "age": [20.0, 35, 90, 41, 56, 63, 29, 77],
        "w": [1.5, 2, 3, 4, 2, 1, 2.5, 3],
    }
)
VALUES = {
    "edu": {40: "High", 10: "Low", 20: "Middle"},
    "area": {1: "South", 2: "North"},
    "age": {90: "90 or older"},
}
LABELS = {"edu": "Education", "area": "Region", "age": "Age in years"}


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    path = tmp_path / f"sample.{request.param}"
    write = getattr(pyreadstat, f"write_{request.param}")
    write(CODES, str(path), column_labels=LABELS, variable_value_labels=VALUES)
    return path


def design_of(data):
    return sd.svydesign(ids="~1", weights="~w", data=data)


def test_value_labels_are_levels_in_the_order_of_their_codes(labelled):
    frame = read_data(labelled)
    assert list(frame["edu"].cat.categories) == ["Low", "Middle", "High"]
    assert frame["edu"].tolist() == CODES["edu"].map(VALUES["edu"]).tolist()
    assert frame["age"].tolist() == CODES["age"].tolist()
    assert read_data(labelled, ["edu"], value_labels=False)["edu"].tolist() == CODES["edu"].tolist()
    model = sd.svyglm("age ~ edu", design_of(labelled))
    assert list(sd.coef(model).index) == ["(Intercept)", "eduMiddle", "eduHigh"]


@pytest.mark.parametrize(
    "estimate",
    [
        lambda d: sd.svymean("~as.numeric(edu) + I(edu / 2) + log(edu)", d),
        lambda d: sd.svymean("~I(edu >= 20) + I(edu == 40) + I(edu %in% c(10, 40))", d),
        lambda d: sd.svymean("~ifelse(age > 40, edu, 0) + I(edu > area)", d),
        lambda d: sd.svyquantile("~edu", d, 0.5),
        lambda d: sd.svyvar("~edu", d),
        lambda d: sd.svyglm("edu ~ age", d),
        lambda d: sd.svyglm("age ~ as.numeric(edu)", d),
    ],
)
def test_a_labelled_column_works_as_its_codes(labelled, estimate):
    moved = read_data(labelled).merge(pd.DataFrame({"w": CODES["w"].unique()}))
    design = pickle.loads(pickle.dumps(design_of(moved)))
    np.testing.assert_allclose(sd.coef(estimate(design)), sd.coef(estimate(design_of(CODES))))


def test_a_population_of_codes_matches_a_labelled_sample(labelled):
    population = pd.concat([CODES, CODES[:5], CODES[2:]])
    ours = sd.svydomain_greg("age ~ edu", design_of(labelled), "~area", population=population)
    plain = sd.svydomain_greg("age ~ factor(edu)", design_of(CODES), "~area", population=population)
    np.testing.assert_allclose(sd.coef(ours), sd.coef(plain))


def test_a_population_with_labels_alone_gets_the_codes_of_the_sample(labelled):
    codes = pd.concat([CODES, CODES[:5]])

    def greg(population):
        formula = "age ~ as.numeric(edu)"
        return sd.coef(
            sd.svydomain_greg(formula, design_of(labelled), "~area", population=population)
        )

    np.testing.assert_allclose(greg(codes.assign(edu=codes["edu"].map(VALUES["edu"]))), greg(codes))
    with pytest.raises(SurveyError, match="that the sample lacks: '30'"):
        greg(codes.replace({"edu": {20: 30}}))


def test_a_labelled_population_does_not_lend_its_codes_to_a_plain_factor(labelled):
    sample = CODES.assign(
        edu=pd.Categorical(CODES["edu"].map(VALUES["edu"]), ["High", "Low", "Middle"])
    )
    population = pd.concat([read_data(labelled)] * 2)
    results = [
        sd.svydomain_greg("age ~ as.numeric(edu)", design_of(sample), "~area", population=units)
        for units in (population, pd.concat([sample] * 2))
    ]
    np.testing.assert_allclose(*map(sd.coef, results))


def test_variable_labels_are_printed(labelled):
    design = sd.update(sd.subset(design_of(labelled), "edu != 'Low'"), z="age / 2")
    printed = str(sd.svyby("~age", "~area", design, sd.svymean))
    assert "age: Age in years\n  area: Region" in printed
    assert "edu: Education" in str(sd.svymean("~edu", design))
    assert "age: Age in years" in str(sd.svyglm("log(age) ~ w", design))


def test_a_label_that_looks_like_another_code(tmp_path):
    path = str(tmp_path / "sample.sav")
    pyreadstat.write_sav(CODES, path, variable_value_labels={"area": {1: "2019", 2: "2020"}})
    assert len(sd.subset(design_of(path), "area == '2019'")) == 4
    with pytest.raises(SurveyError, match="Write '2019' for the label"):
        sd.subset(design_of(path), "area == 2019")


def test_declared_missing_codes(tmp_path):
    path = str(tmp_path / "sample.sav")
    pyreadstat.write_sav(
        pd.DataFrame({"q": [1, 9, 2], "pay": [-2, 5, -1], "s": ["x", "", "NR"]}),
        path,
        variable_value_labels={"q": {1: "Yes", 2: "Yes", 9: "Refused"}},
        missing_ranges={"q": [9], "pay": [{"lo": -5, "hi": -1}], "s": ["NR"]},
    )
    frame = read_data(path)
    assert list(frame["q"].cat.categories) == ["Yes (1)", "Yes (2)"]
    assert frame.isna().to_numpy().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 1]]
    path = str(tmp_path / "sample.dta")
    pyreadstat.write_dta(
        pd.DataFrame({"q": [1, "a", 2]}),
        path,
        variable_value_labels={"q": {1: "Yes", 2: "No", "a": "Refused"}},
        missing_user_values={"q": ["a"]},
    )
    assert read_data(path)["q"].cat.codes.tolist() == [0, -1, 1]


def test_sas_transport(tmp_path):
    path = str(tmp_path / "sample.xpt")
    pyreadstat.write_xport(CODES.assign(code="01"), path, column_labels=LABELS)
    frame = read_data(path)
    pd.testing.assert_frame_equal(frame, CODES.astype(float).assign(code="01"))
    assert frame.attrs["variable_labels"] == LABELS


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 1, 1, row)
    return path


def test_a_sheet_as_people_save_it(tmp_path):
    day = datetime.datetime(2024, 1, 31)
    rows = [["Incomes"], [], ["area ", "land", "w", "pay", "day"]]
    rows += [["01", "NA", 1.234, "1.200,5", day], [], ["02", " SE", "NA", 2.125, day]]
    with pytest.warns(SurveyWarning, match="Left out 1 row"):
        frame = read_data(workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=rows))
    expected = {"area": ["01", "02"], "land": ["NA", "SE"], "w": [1.234, np.nan]}
    expected |= {"pay": [1200.5, 2.125], "day": [day, day]}
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected), check_dtype=False)


def test_sheets_and_stray_words(tmp_path):
    rows = [["a", "b"], [1, 2], [2, "?"], [3, 4]]
    path = workbook(tmp_path / "a.xlsx", old=rows[:2], new=rows)
    with pytest.raises(SurveyError, match="2 sheets: 'old', 'new'. Choose one with table="):
        read_data(path)
    with pytest.raises(SurveyError, match="'\\?' in row 2"):
        read_data(path, table="new")
    assert read_data(path, table=1, na_values="?", skip=1)["b"].sum() == 6


def test_error_cells_are_missing_with_a_warning(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        book.add_worksheet("notes").write_formula("A1", "=1/0", None, "#REF!")
        sheet = book.add_worksheet("data")
        sheet.write_formula("A1", "=1/0", None, "#NAME?")
        for number, row in enumerate([["a", "b", "c"], [1, 2, "x"], [2, 0, "y"], [3, 4, "z"]]):
            sheet.write_row(number + 2, 26, row)
        sheet.write_formula("AB5", "=1/0", None, "#DIV/0!")
        sheet.write_formula("AC6", "=NA()", None, "#N/A")
    with pytest.warns(SurveyWarning, match="2 cells of 'b', 'c', .* AB5 holds #DIV/0!"):
        frame = read_data(path)
    assert frame.isna().sum().tolist() == [0, 1, 1]
    with pytest.warns(SurveyWarning, match="1 cell of 'c', .* AC6 holds #N/A"):
        read_data(path, na_values="#DIV/0!", skip=2)
    assert read_data(path, ["a", "b"], na_values="#DIV/0!")["b"].sum() == 6


def test_a_formula_that_was_never_computed(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["a", "b"])
        sheet.write_column(1, 0, [1, 2])
        sheet.write_formula("B2", "=A2", None, 1)
        sheet.write_formula("B3", "=A3", None, "")
    with pytest.warns(SurveyWarning, match="B3 holds a formula with no saved value. Open"):
        assert read_data(path)["b"].isna().tolist() == [False, True]


def test_error_cells_of_an_open_document(tmp_path):
    def row(*cells, times=1):
        inside = "".join(f"<table:table-cell {cell}</table:table-cell>" for cell in cells)
        return f'<table:table-row table:number-rows-repeated="{times}">{inside}</table:table-row>'

    word = 'office:value-type="string"><text:p>{}</text:p>'.format
    one = 'office:value-type="float" office:value="1">'
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error">'
    error += "<text:p>#DIV/0!</text:p>"
    rows = row(word("a"), word("b")) + row(one, one, times=2) + row(one, error, times=3)
    spaces = " ".join(f'xmlns:{n}="urn:{n}"' for n in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="s">{rows}</table:table>'
            "</office:document-content>",
        )
    with pytest.warns(SurveyWarning, match="3 cells of 'b', .* B4 holds #DIV/0!"):
        assert read_data(path)["b"].isna().tolist() == [False] * 2 + [True] * 3


def test_what_r_writes(r, tmp_path):
    one, several = str(tmp_path / "a.rds"), str(tmp_path / "a.rda")
    r.run(
        """x <- data.frame(i=c(1L, NA), n=1:2, l=c(NA, TRUE), s=c("NA", NA), u=c("\\u00c5re", "01"),
                 f=factor(c("b", NA), c("b", "a")), o=ordered(1:2), d=as.Date(c("2024-01-31", NA)))
        x$q <- structure(c(5, 9), labels=c(No=7, Yes=5, Refused=9), na_values=9, label="Works",
                         class=c("haven_labelled_spss", "haven_labelled"))
        saveRDS(x, one)
        y <- cars; f <- function() 1; save(x, y, f, file=several, compress="xz")""",
        one=one,
        several=several,
    )
    expected = pd.DataFrame(
        {
            "i": [1, np.nan],
            "n": [1, 2],
            "l": pd.array([None, True]),
            "s": ["NA", None],
            "u": ["Åre", "01"],
            "f": pd.Categorical(["b", None], ["b", "a"]),
            "o": pd.Categorical(["1", "2"], ordered=True),
            "d": np.array(["2024-01-31", "NaT"], "datetime64[us]"),
            "q": pd.Categorical(["Yes", None], pd.Index(["Yes", "No"], dtype=object)),
        }
    )
    pd.testing.assert_frame_equal(read_data(one), expected)
    pd.testing.assert_frame_equal(read_data(several, table="x"), expected)
    assert read_data(one).attrs["variable_labels"] == {"q": "Works"}
    with pytest.raises(SurveyError, match="2 data frames: 'x', 'y'"):
        read_data(several)


@pytest.mark.parametrize(
    ("suffix", "module"),
    [
        *((suffix, "pyreadstat") for suffix in ("sav", "dta", "sas7bdat", "xpt")),
        ("xlsx", "python_calamine"),
        ("rds", "rdata"),
    ],
)
def test_a_damaged_file_and_a_missing_reader(tmp_path, monkeypatch, suffix, module):
    path = tmp_path / f"a.{suffix}"
    path.write_text("a,b\n1,2\n")
    with pytest.raises(SurveyError, match="can't be read as"):
        read_data(path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SurveyError, match=r"pysvydomain\[files\]"):
        read_data(path)
