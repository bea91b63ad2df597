import pickle

import numpy as np
import pytest

from pysvydomain import (
    HR,
    SE,
    as_svrepdesign,
    calibrate,
    coef,
    degf,
    postStratify,
    read_data,
    read_design,
    svyby,
    svydesign,
    svyglm,
    svymean,
    svytotal,
)
from pysvydomain.errors import DesignError, LonelyPSUError, SurveyError

pytest.importorskip("rdata")

SETUP = """
data(api)
slim <- function(x) x[c("dnum","snum","stype","awards","api00","api99","pw",
                        intersect(c("fpc","fpc1","fpc2"), names(x)))]
s <- slim(apistrat); c1 <- slim(apiclus1); c2 <- slim(apiclus2)
s$w <- s$pw * (1 + s$api99 %% 7 / 10); c1$w <- c1$pw * (1 + c1$api99 %% 7 / 10)
strat <- svydesign(~1, strata=~stype, weights=~w, fpc=~fpc, data=s)
clus <- svydesign(~dnum, weights=~w, fpc=~fpc, data=c1)
two <- svydesign(~dnum+snum, fpc=~fpc1+fpc2, data=c2)
types <- data.frame(stype=c("E","H","M"), Freq=c(4421,755,1018))
awards <- data.frame(awards=c("No","Yes"), Freq=c(2027,4167))
totals <- c(6194, 755, 1018, 3914069)
few <- s[seq(1, 200, 5), ]; few$p <- 5 / few$w
joint <- outer(few$p, few$p) * 0.99; diag(joint) <- few$p
delayedAssign("phases", twophase(list(~1, ~1), list(NULL, ~stype), fpc=list(~fpc, NULL),
                                 subset=~I(snum %% 2 == 0), data=slim(apisrs)))
set.seed(1)
"""
DESIGNS = [
    "strat",
    "clus",
    "two",
    "svydesign(~dnum, strata=~stype, weights=~w, nest=TRUE, data=s)",
    "svydesign(~dnum+snum, weights=~pw, data=c2)",
    "svydesign(~1, strata=~stype, fpc=~I(1/w), pps='brewer', data=s)",
    "subset(svydesign(~1, strata=~stype, fpc=~I(1/w), pps='brewer', data=s), api99 > 600)",
    "subset(strat, api99 > 600 & stype != 'H')",
    "subset(clus, stype == 'H')",
    "subset(two, api99 > 650)",
    "update(clus, api00 = api00 / 2)",
    "(function(rows) svydesign(~dnum, weights=~w, data=rows))(c1)",
    "postStratify(clus, ~stype, types)",
    "subset(postStratify(two, ~stype, types), api99 > 600)",
    "postStratify(subset(clus, api99 > 600), ~awards, awards)",
    "rake(clus, list(~stype, ~awards), list(types, awards))",
    "calibrate(clus, ~stype + api99, totals)",
    "calibrate(two, ~stype + api99, totals, calfun='raking')",
    "calibrate(clus, ~stype + api99, totals, calfun='logit', bounds=c(0.2, 3))",
    "calibrate(strat, ~api99 - 1, 3914069, variance=1)",
    "calibrate(clus, ~api99, totals[c(1, 4)], aggregate.stage=1)",
    "calibrate(subset(two, api99 > 600), ~api99, c(3500, 2600000))",
    "subset(calibrate(postStratify(clus, ~stype, types), ~api99, totals[c(1, 4)]), api99 > 600)",
    "trimWeights(calibrate(clus, ~stype + api99, totals), upper=50)",
    "svydesign(~1, fpc=~p, pps='overton', data=few)",
    "svydesign(~1, strata=~as.integer(stype), fpc=~p, pps=HR(), variance='YG', data=few)",
    "subset(svydesign(~1, fpc=~p, pps=HR(), data=few), api99 > 600)",
    "subset(svydesign(~1, fpc=~p, pps='overton', variance='YG', data=few), api99 > 600)",
    "svydesign(~1, fpc=~p, pps=ppsmat(joint), data=few)",
    "svydesign(~1, fpc=~p, pps=ppsmat(joint, 0), variance='YG', data=few)",
    "svydesign(~1, probs=~p, pps=poisson_sampling(few$p), data=few)",
    "subset(svydesign(~1, probs=~p, pps=poisson_sampling(few$p), data=few), api99 > 600)",
    "phases",
    "subset(phases, api99 > 600)",
    "update(phases, api00 = api00 / 2)",
    "twophase(list(~1, ~1), subset=~I(snum %% 3 == 0), data=s)",
    "twophase(list(~dnum, ~dnum), fpc=list(~fpc, NULL), subset=~I(dnum %% 2 == 0), data=c1)",
    "twophase(list(~dnum, ~1), list(NULL, ~stype), fpc=list(~fpc, NULL), "
    "subset=~I(snum %% 2 == 0), data=c1)",
    "twophase(list(~1, ~1), probs=list(~I(1 / pw), ~I(0.3 + api99 %% 3 / 10)), "
    "subset=~I(snum %% 2 == 0), data=s)",
    "as.svrepdesign(clus)",
    "as.svrepdesign(strat, mse=TRUE)",
    "as.svrepdesign(clus, type='bootstrap', replicates=30, compress=FALSE)",
    "as.svrepdesign(svydesign(~1, strata=~h, weights=~w, data=cbind(c1[1:60, ], h=1:30)), "
    "type='Fay', fay.rho=0.3, mse=TRUE)",
    "subset(as.svrepdesign(clus), api99 > 600)",
    "postStratify(as.svrepdesign(clus), ~stype, types)",
    "calibrate(as.svrepdesign(clus), ~stype + api99, totals)",
    "svrepdesign(data=cbind(s, r=s$w * matrix(rexp(1600), 200)), weights=~w, "
    "repweights='^r[.]', type='other', scale=0.2, rscales=1:8 / 4, mse=TRUE)",
]


@pytest.fixture
def saved(r, tmp_path):
    def save(code, then="NULL"):
        path = tmp_path / "design.rds"
        found = r.run(f"{SETUP}\nd <- {code}\nsaveRDS(d, path)\n{then}", path=str(path))
        return path, found

    return save


@pytest.mark.parametrize("code", DESIGNS)
def test_estimates_and_errors_are_those_of_r(saved, code):
    path, theirs = saved(
        code,
        """fits <- list(svymean(~api00 + awards, d), svytotal(~api00, d),
                        svyby(~api00, ~awards, d, svymean), svyglm(api00 ~ api99, d))
        list(coef=unlist(lapply(fits, coef)), se=unlist(lapply(fits, SE)), df=degf(d))""",
    )
    design = pickle.loads(pickle.dumps(read_design(path)))
    fits = [
        svymean("~api00 + awards", design),
        svytotal("~api00", design),
        svyby("~api00", "~awards", design, svymean),
        svyglm("api00 ~ api99", design),
    ]
    np.testing.assert_allclose(np.concatenate([coef(f) for f in fits]), theirs["coef"], rtol=1e-8)
    ours = np.concatenate([SE(fit) for fit in fits])
    np.testing.assert_allclose(ours, theirs["se"], rtol=1e-7, atol=1e-10)
    assert degf(design) == theirs["df"][0]
    assert "design.rds" in repr(design)


def test_joint_probabilities_of_clusters_in_any_order(saved):
    code = "svydesign(~dnum, fpc=~I(0.1 + dnum %% 7 / 10), pps='overton', data=c1)"
    path, theirs = saved(code, "SE(svytotal(~api00, d))")
    np.testing.assert_allclose(SE(svytotal("~api00", read_design(path))), theirs[0])


def test_a_calibration_counts_with_joint_probabilities(saved):
    path, _ = saved("calibrate(svydesign(~1, fpc=~p, pps=HR(), data=few), ~api99, c(250, 160000))")
    design = read_design(path)
    own = calibrate(svydesign("~1", fpc="~p", pps=HR(), data=design.data), "~api99", [250, 160_000])
    np.testing.assert_allclose(SE(svytotal("~api00", design)), SE(svytotal("~api00", own)), 1e-7)


def test_a_subset_can_be_resampled_and_shows_only_its_rows(saved):
    path, theirs = saved(
        "subset(clus, stype == 'H')",
        "c(nrow(d), SE(svytotal(~api00, subset(as.svrepdesign(clus), stype == 'H'))))",
    )
    design = read_design(path)
    assert len(design.data) == theirs[0]
    assert SE(svytotal("~api00", as_svrepdesign(design))).item() == pytest.approx(theirs[1])


def test_a_calibrated_design_keeps_its_design_weights_and_can_be_adjusted_again(saved):
    path, theirs = saved(
        "calibrate(clus, ~api99, totals[c(1, 4)])",
        "list(w=c1$w, se=SE(svymean(~api00, postStratify(d, ~stype, types))))",
    )
    design = read_design(path)
    np.testing.assert_allclose(design.design_weights, theirs["w"])
    again = postStratify(design, "~stype", {"E": 4421, "H": 755, "M": 1018})
    np.testing.assert_allclose(SE(svymean("~api00", again)), theirs["se"][0])
    with pytest.raises(DesignError, match="calibrated in R"):
        as_svrepdesign(design)


def test_the_options_of_r_are_arguments(saved):
    path, theirs = saved(
        "svydesign(~1, strata=~g, weights=~w, data=cbind(s, g=c(1, rep(2:3, length=199))))",
        "options(survey.lonely.psu='average'); SE(svymean(~api00, d))",
    )
    with pytest.raises(LonelyPSUError, match="'g' = 1"):
        svymean("~api00", read_design(path))
    ours = svymean("~api00", read_design(path, lonely_psu="average"))
    np.testing.assert_allclose(SE(ours), theirs[0])
    path, theirs = saved("two", "options(survey.ultimate.cluster=TRUE); SE(svymean(~api00, d))")
    ours = svymean("~api00", read_design(path, ultimate_cluster=True))
    np.testing.assert_allclose(SE(ours), theirs[0])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("twophase(list(~1, ~1), subset=~I(api99 > 600), data=s, method='approx')", "approx"),
        ("calibrate(phases, ~api99, phase=2)", "two-phase design in .* were adjusted"),
        ("calibrate(clus, ~stype + api99, totals, sparse=TRUE)", "sparse calibration"),
        (
            "calibrate(two, ~1, lapply(c2$fpc2[!duplicated(c2$dnum)], c), stage=1)",
            "within clusters",
        ),
        ("s", "no survey design, only 'data.frame'"),
        ("structure(list(1), class=c('survey.design2', 'survey.design'))", "has no data"),
    ],
)
def test_refused_by_name(saved, code, message):
    with pytest.raises(SurveyError, match=message):
        read_design(saved(code)[0])


def test_a_workspace_with_several_designs(r, tmp_path):
    path = tmp_path / "all.RData"
    r.run(SETUP + "save(strat, clus, slim, file=path); NULL", path=str(path))
    with pytest.raises(SurveyError, match="2 designs: 'strat', 'clus'. Choose one with name="):
        read_design(path)
    assert len(read_design(path, "clus")) == 183
    with pytest.raises(SurveyError, match="read_design"):
        read_data(path)
