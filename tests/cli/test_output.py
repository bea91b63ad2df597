"""Terminals, pipes and files."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pysvydomain as sv
from pysvydomain.cli import running

BY_TYPE = "mean api00 SAMPLE --by stype"
GREG = "greg api00~meals SAMPLE --domain stype"
FORMULAS = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", "\t=1", " =1", '=HYPERLINK("x","y")']
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")


def by_label(cli, labels, flags=""):
    frame = pd.DataFrame({"=area": labels * 2, "y": range(2 * len(labels)), "w": 2.0})
    frame.to_parquet("labels.parquet")
    return cli(f"total y --data labels.parquet --weights w --by =area {flags}")


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(running, "estimate", lambda *_: pytest.fail("The work was started."))


def test_a_terminal_gets_the_printed_table(cli, design, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert cli(BY_TYPE).out == f"{sv.svyby('~api00', '~stype', design, sv.svymean)!r}\n"
    assert "80 % confidence limits" in cli(f"{BY_TYPE} --conf-level 0.8").out
    assert "Pr(>|t|)" in cli("glm api00~ell SAMPLE").out
    assert "--out or a pipe gives every one" in cli("total api00 SAMPLE --by dnum").out


def test_warnings_and_rows_left_out_go_to_standard_error(cli):
    run = cli("mean acs.46 --data apistrat.csv --na-rm --by acs.k3")
    assert list(run.table)[:3] == ["acs.k3", "variable", "estimate"]
    assert run.err.startswith("Warning: ") and ".py" not in run.err
    assert "Note: In no domain, because acs.k3 is missing: 103 rows" in run.err
    assert "66 rows" in cli("glm api00~acs.46 SAMPLE").err
    assert cli(BY_TYPE).err == ""


@pytest.mark.parametrize("extension", ["csv", "JSON", "parquet", "xlsx"])
def test_each_format_holds_the_frame_and_the_leading_zeros(cli, apistrat, extension):
    if extension == "xlsx":
        pytest.importorskip("xlsxwriter")
        pytest.importorskip("python_calamine")
    apistrat.assign(area=apistrat["stype"].map({"E": "01", "H": "002", "M": "10"})).to_csv(
        "coded.csv", index=False
    )
    run = cli(f"mean api00 --data coded.csv --weights pw --by area --out r.{extension}")
    assert (run.status, run.out, run.err) == (0, "", "")
    if extension == "JSON":
        found = pd.DataFrame(json.loads(Path("r.JSON").read_text()))
    else:
        found = sv.read_data(f"r.{extension}", **{"table": 0} if extension == "xlsx" else {})
    design = sv.svydesign("~1", weights="~pw", data="coded.csv")
    expected = sv.svyby("~api00", "~area", design, sv.svymean).to_frame()
    assert list(found) == list(expected)
    assert found["area"].tolist() == ["002", "01", "10"]
    assert found["se"].tolist() == pytest.approx(expected["se"].tolist(), rel=1e-15)


def test_html_is_the_report_with_labels_as_text(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    run = by_label(cli, ["<script>", "b"], "--out r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page and "<script>" not in page
    assert "The page has no plots" in run.err


def test_json_tells_infinite_from_missing(cli):
    cli("glm api00~ell SAMPLE --df inf --out a.json"), cli("mean acs.46 SAMPLE --out b.json")
    assert json.loads(Path("a.json").read_text())[0]["df"] == "Infinity"
    assert json.loads(Path("b.json").read_text())[0]["estimate"] is None


def test_csv_text_is_never_a_formula(cli):
    plain = ["-9", "NA", "a,b", "x=1"]
    piped = by_label(cli, [*FORMULAS, *plain, "a;=1"])
    assert set(piped.table["'=area"]) == {*(f"'{text}" for text in FORMULAS), *plain, "a;'=1"}
    for row in csv.reader(piped.out.splitlines(), delimiter=";"):
        assert not any(cell.startswith("=") for cell in row)
    by_label(cli, [*FORMULAS, *plain, "a;=1"], "--out r.csv")
    assert Path("r.csv").read_text() == piped.out
    assert "NA" in sv.read_data("r.csv")["'=area"].tolist()


def test_excel_text_is_never_a_formula(cli):
    pytest.importorskip("xlsxwriter")
    openpyxl = pytest.importorskip("openpyxl")
    by_label(cli, ["=1+1", "@a"], "--out r.xlsx")
    cells = openpyxl.load_workbook("r.xlsx").worksheets[0]["A"]
    assert {(c.value, c.data_type) for c in cells} == {("=area", "s"), ("=1+1", "s"), ("@a", "s")}


def test_steps_and_one_way_tables_have_a_csv(cli, apistrat):
    steps = cli("cdf api00 SAMPLE").table
    assert list(steps) == ["variable", "value", "share"]
    assert len(steps) == apistrat["api00"].nunique()
    counts = cli("table stype SAMPLE --round").table
    assert counts["Freq"].astype(float).tolist() == [4421, 755, 1018]


@posix_only
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out apistrat.csv", "would replace 'apistrat.csv', which --data reads"),
        ("--out census/../apistrat.csv", "--data reads"),
        ("--out soft.csv", "--data reads"),
        ("--out hard.csv", "--data reads"),
        ("--totals counties.csv --out counties.csv", "--totals reads"),
        ("--neighbours counties.csv --out counties.csv", "--neighbours reads"),
        ("--population census --out census/new.csv", "inside the folder that --population reads"),
        ("--population census --out alias/new.csv", "inside the folder"),
        ("--population census --out apipop.csv", "would replace 'census/part.csv'"),
        ("--out r.txt", "must end in one of .csv, .json"),
        ("--out absent/r.csv", "does not exist"),
        ("--out census", "is a folder"),
        (f"--out {'r' * 300}.csv", "too long"),
    ],
    ids=lambda text: text[:45],
)
def test_a_bad_target_is_refused_before_the_work(cli, no_work, flags, message):
    os.mkdir("census")
    os.symlink("../apipop.csv", "census/part.csv")
    os.symlink(".", "census/loop")
    os.symlink("census", "alias")
    os.symlink("apistrat.csv", "soft.csv")
    os.link("apistrat.csv", "hard.csv")
    assert message in cli(f"{GREG} {flags}").mistake


def test_a_missing_extra_is_found_before_the_work(cli, no_work, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    assert "xlsxwriter" in cli(f"{BY_TYPE} --out r.xlsx").mistake


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt, 130), (OSError(28, "No space left"), 2)]
)
def test_a_write_that_is_cut_short_leaves_the_old_file_alone(cli, monkeypatch, failure, status):
    def fail(_):
        raise failure

    Path("r.csv").write_text("old")
    before = sorted(os.listdir())
    monkeypatch.setattr(os, "fsync", fail)
    run = cli(f"{BY_TYPE} --out r.csv")
    assert (run.status, run.err.count("\n")) == (status, 1)
    assert (sorted(os.listdir()), Path("r.csv").read_text()) == (before, "old")


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return open(writer, "w")


@posix_only
def test_a_warning_that_nobody_reads_does_not_stop_the_work(cli, monkeypatch):
    with closed_pipe() as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", pipe)
        assert cli("mean api00 --data apistrat.csv --out r.csv").status == 0
    assert len(sv.read_data("r.csv")) == 1


@posix_only
def test_a_closed_pipe_is_quiet(example_folder):
    line = [sys.executable, "-m", "pysvydomain", "mean", "api00", "--weights", "pw", "--data"]
    with closed_pipe() as pipe:
        run = subprocess.run(
            [*line, example_folder / "apistrat.csv"],
            stdout=pipe,
            stderr=subprocess.PIPE,
            cwd=Path(sv.__file__).parents[1],
            timeout=60,
        )
    assert (run.returncode, run.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("cdf 'I(ifelse(ell > 0, ell, NA))'", "missing values: 13 rows"),
        ("glm 'api00 ~ ell + I(2 * ell)'", "collinear with earlier columns: 'I(2 * ell)'"),
        ("glm 'api00 ~ ifelse(ell > 0, ell, NA)' --by awards", "rows, in Yes"),
    ],
)
def test_what_was_left_out_is_told_beside_a_bare_table(cli, line, note):
    run = cli(f"{line} SAMPLE")
    assert run.status == 0 and "Note: Left out" in run.err and note in run.err
