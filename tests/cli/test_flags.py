"""Flags become the arguments that a Python user would pass, and mistakes one clear message."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysvydomain as sv
from pysvydomain.cli.commands import named
from pysvydomain.cli.sections import sections_of
from pysvydomain.cli.wording import as_flags

KNOWN = "--domain stype --population apipop.csv"
TYPES = {"domain": "~stype", "population": "apipop.csv"}
MODEL = "api00 ~ meals"
LINES = {
    "mean --x api00 SAMPLE --by stype --by awards --margins --vartype var": lambda d: sv.svyby(
        "~api00", "~stype + awards", d, sv.svymean, margins=True, vartype="var"
    ),
    "mean --na_rm acs.46 SAMPLE --deff=replace": lambda d: sv.svymean(
        "~acs.46", d, True, "replace"
    ),
    "mean acs.46 SAMPLE --na-rm FALSE": lambda d: sv.svymean("~acs.46", d),
    "mean 'I(api00 > line)' SAMPLE --context line=600 --subset 'ell > 9'": lambda d: sv.svymean(
        "~I(api00 > line)", sv.subset(d, "ell > 9"), context={"line": 600}
    ),
    "ratio api00 --denominator api99 SAMPLE --by awards": lambda d: sv.svyby(
        "~api00", "~awards", d, sv.svyratio, denominator="~api99"
    ),
    "cdf growth SAMPLE --at -5,0 --at 1e1": lambda d: sv.svycdf("~growth", d, at=[-5, 0, 10]),
    f"glm '{MODEL}' SAMPLE --model-weights enroll --df inf --subset 'ell > 9'": lambda d: sv.svyglm(
        MODEL, d, "ell > 9", weights="~enroll", df=np.inf
    ),
    f"glm '{MODEL}' SAMPLE --by awards": lambda d: sv.svyby(MODEL, "~awards", d, sv.svyglm),
    "total api00 SAMPLE --as-svrepdesign bootstrap --replicates 9 --seed 3": lambda d: sv.svytotal(
        "~api00", sv.as_svrepdesign(d, "bootstrap", replicates=9, seed=3)
    ),
    f"synthetic '{MODEL}' SAMPLE {KNOWN} --as-svrepdesign --design-mse --mse unbiased": lambda d: (
        sv.svydomain_synthetic(MODEL, sv.as_svrepdesign(d, mse=True), **TYPES, mse="unbiased")
    ),
    f"calibrate '{MODEL}' SAMPLE {KNOWN} --level awards --bounds -inf,1.2": lambda d: (
        sv.svydomain_calibrate(MODEL, d, **TYPES, level="~awards", bounds=[-np.inf, 1.2])
    ),
    f"composite '{MODEL}' SAMPLE {KNOWN} --weight M=0.2,E=1,H=0.5": lambda d: (
        sv.svydomain_composite(MODEL, d, **TYPES, weight={"E": 1, "H": 0.5, "M": 0.2})
    ),
    f"greg '{MODEL}' SAMPLE {KNOWN} --instruments ell --heteroscedasticity api99": lambda d: (
        sv.svydomain_greg(MODEL, d, **TYPES, instruments="~ell", heteroscedasticity="~api99")
    ),
    f"eblup '{MODEL}' SAMPLE {KNOWN} --no-mse --weighted": lambda d: sv.svydomain_eblup(
        MODEL, d, **TYPES, mse=False, weighted=True
    ),
}


@pytest.mark.parametrize("line", LINES)
def test_flags_are_the_arguments(cli, design, line):
    cli(line).gives(LINES[line](design))


def test_confidence_level(cli, design):
    cli("mean api00 SAMPLE --conf-level 0.8").gives(sv.svymean("~api00", design), level=0.8)


def test_a_subset_keeps_its_design(cli, apiclus1):
    apiclus1.to_parquet("clusters.parquet")
    sample = "--data clusters.parquet --ids dnum --weights pw --fpc fpc"
    run = cli(f"total enroll {sample} --subset \"stype == 'H'\"")
    assert float(run.table["se"][0]) == pytest.approx(226_716.59, abs=0.005)


@pytest.mark.parametrize("columns", ["'r[0-9]{1,2}'", "r1,r2,r3,r4", "'~r1 + r2 + r3 + r4'"])
def test_replicate_weights(cli, columns):
    y, w = np.array([3, 5, 4, 9]), np.array([10, 10, 20, 20])
    halves = np.array([[15, 5, 30, 10], [5, 15, 30, 10], [15, 5, 10, 30], [5, 15, 10, 30]])
    pd.DataFrame(np.c_[y, w, halves.T], columns=["y", "w", "r1", "r2", "r3", "r4"]).to_csv(
        "fay.csv", index=False
    )
    run = cli(f"total y --data fay.csv --weights w --repweights {columns} --type Fay --rho 0.5")
    assert float(run.table["se"][0]) == pytest.approx(np.std(halves @ y) / 0.5)


def test_a_design_saved_by_r(cli, r, tmp_path):
    pytest.importorskip("rdata")
    expected = r.run(
        """data(api); d <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
        d <- calibrate(d, ~stype, c(6194, 755, 1018)); saveRDS(d, file)
        as.numeric(SE(svyby(~api00, ~awards, d, svymean)))""",
        file=str(tmp_path / "design.rds"),
    )
    run = cli("mean api00 --by awards --design design.rds")
    np.testing.assert_allclose(run.table["se"].astype(float), expected, rtol=1e-9)


def test_awkward_names_and_the_options_for_reading(cli):
    Path("odd.csv").write_bytes(
        "Pay (net), €;a-b;a;b\n1,5;Łódź;1;1\n2,5;Łódź;1;1\n-9;X;1;1\n".encode("cp1250")
    )
    options = "--data odd.csv --weights a --encoding cp1250 --na-values -9,-8 --na-rm"
    table = cli(f"total 'Pay (net), €' --by a-b {options}").table
    assert table.iloc[0, [0, 2]].tolist() == ["Łódź", "4.0"]
    assert "'b-a', which is not a column" in cli(f"total b-a {options}").mistake


def test_a_table_of_areas_with_a_matrix_that_names_its_rows(cli):
    rng, names = np.random.default_rng(4), [f"{k:02}" for k in range(20)]
    areas = pd.DataFrame({"area": names, "x": rng.normal(size=20), "se": rng.uniform(0.3, 1, 20)})
    areas["y"] = areas["x"] + rng.normal(size=20) + np.sin(np.arange(20) / 2)
    areas.to_csv("areas.csv", index=False)
    ring = (np.roll(np.eye(20), 1, 0) + np.roll(np.eye(20), -1, 0)) / 2
    near = pd.DataFrame(ring, names, names)
    near.iloc[rng.permutation(20)].rename_axis("area").to_csv("near.csv")
    run = cli("fh y~x --data areas.csv --domain area --vardir 'I(se^2)' --proximity near.csv")
    run.gives(sv.svydomain_fh("y ~ x", "areas.csv", "~area", "~I(se^2)", proximity=near))


def test_the_population_may_be_a_folder(cli, design, apipop):
    Path("census").mkdir()
    apipop[:3000].to_parquet("census/a.parquet"), apipop[3000:].to_parquet("census/b.parquet")
    run = cli(f"greg '{MODEL}' SAMPLE --domain stype --population census")
    expected = sv.svydomain_greg(MODEL, design, "~stype", population=apipop).coef()
    np.testing.assert_allclose(run.table["estimate"].astype(float), expected, rtol=1e-12)


def test_a_constant_keeps_its_leading_zero(cli):
    Path("codes.csv").write_text("area,w\n01,2\n1,3\n01,4\n02,5\n")
    run = cli("total w --data codes.csv --weights w --subset 'area == code' --context code=01")
    assert run.table["estimate"].tolist() == ["20.0"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("svymean api00 SAMPLE", "no command 'svymean'. Did you mean 'mean'?"),
        ("--data apistrat.csv mean", "The command comes before '--data'"),
        ("benchmark", "neither covariances nor interval rules. It has no command, so call it"),
        ("simulate", "takes its estimators as functions"),
        ("rake", "'rake' has no command, so call it from Python"),
        ("by", "is a flag of the other commands. Write --by."),
        ("demo now", "does not take 'now'"),
        ("mean", "needs FORMULA. See: pysvydomain mean --help"),
        ("mean api00", "needs --data"),
        ("quantile api00 SAMPLE", "needs --quantiles"),
        ("greg api00 ~ meals SAMPLE --domain stype", "No argument takes '~', 'meals'. Put a form"),
        ("mean api00 SAMPLE --weight pw", "no flag --weight. Did you mean '--weights'?"),
        ("mean api00 SAMPLE -by stype", "two dashes"),
        ("mean api00 SAMPLE --by", "--by needs a value"),
        ("mean api00 SAMPLE --subset ''", "--subset needs a value"),
        ("mean api00 SAMPLE --data apipop.csv", "--data is given 2 times"),
        ("mean api00 SAMPLE --na-rm --no-na-rm", "--na-rm is given 2 times"),
        ("mean api00 SAMPLE --na-rm=maybe", "true or false"),
        ("mean api00 SAMPLE --domain stype", "from --by, not --domain"),
        ("ht api00 SAMPLE --by stype", "from --domain, not --by"),
        ("ratio api00 api99 SAMPLE --population apipop.csv", "--population needs --domain"),
        ("ratio api00 api99 SAMPLE --domain stype --deff", "--deff does not go with --domain"),
        ("mean api00 SAMPLE --margins", "--margins needs --by"),
        ("mean api00 SAMPLE --rho 0.5", "--rho needs --repweights"),
        ("mean api00 SAMPLE --seed 1", "--seed needs --as-svrepdesign"),
        ("mean api00 SAMPLE --name d", "--name needs --design"),
        ("mean api00 SAMPLE --repweights api", "--strata does not go with --repweights"),
        ("mean api00 --design d.rds --weights pw", "--weights does not go with --design"),
        ("fh y~x SAMPLE --domain cname --vardir pw", "--strata needs --areas"),
        ("cdf api00 SAMPLE --at six", "--at takes numbers with commas"),
        ("gofchisq awards No=1,No=2 SAMPLE", "one pair for each name"),
        ("mean api00 SAMPLE --conf-level 95", "between 0 and 1"),
        ("chisq stype,awards SAMPLE --conf-level 0.9", "has none to set"),
        (
            "mean api0 SAMPLE",
            "FORMULA names 'api0', which is not a column of the data. Did you mean",
        ),
        ("mean api00 --data apistat.csv", "no file 'apistat.csv'. Did you mean 'apistrat.csv'?"),
        ("mean api00 --data apistrat.csv --weights pw --strata cname", "--lonely-psu adjust"),
        ("ht api00 SAMPLE --domain stype --statistic avg", "--statistic must be one of"),
    ],
)
def test_a_mistake_gives_one_message(cli, line, message):
    assert message in cli(line).mistake


def test_a_stray_word_names_the_flag_that_settles_it(cli):
    Path("stray.csv").write_text("y,w\n1.5,1\n2.5,1\nnone,1\n3.5,2\n")
    assert "pass --na-values none." in cli("mean y --data stray.csv --weights w").mistake
    assert cli("total y --data stray.csv --weights w --na-values none --na-rm").status == 0


def test_quoted_text_and_other_functions_keep_their_wording():
    flags = sections_of(named("greg")[0]).all()
    text = "The domain's 'model=2' in quasi(family='a') needs model=\"group\" or na_rm=True."
    expected = "The domain's 'model=2' in quasi(family='a') needs --model group or --na-rm."
    assert as_flags(text, flags) == expected
