"""The predictors and their analytic MSEs against dense formulas and a published table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysvydomain as sv
from pysvydomain.groups import Groups
from pysvydomain.models.unit.nested import NestedError
from pysvydomain.models.unit.noise import NoiseSums
from tests.smallarea.unit_world import Dense, World, slopes

PLAIN, PANEL = World(), World(areas=10, years=5, size=5, most=4, unsampled=1)


def area(w, t):
    return t[0] * w.correlation("area")


def spatial(w, t):
    return t[0] * w.correlation("spatial", t[1])


def serial(w, t, kind):
    return t[-3] / (1 - t[-2] ** 2) * w.correlation(kind, t[-2])


def with_slopes(w, t):
    x, both = w.units["x"].to_numpy(), t[2] if len(t) == 4 else 0
    return w.correlation("area") * (t[0] + t[1] * np.outer(x, x) + both * (x[:, None] + x))


TIME = {"time": "~year"}
MODELS = {
    "nested": (PLAIN, area, {}),
    "slopes": (PLAIN, with_slopes, {"formula": "y ~ x + (1 + x | area)"}),
    "independent slopes": (PLAIN, with_slopes, {"formula": "y ~ x + (1 + x || area)"}),
    "crossed": (
        PLAIN,
        lambda w, t: area(w, t) + t[1] * w.correlation("kind"),
        {"formula": "y ~ x + (1 | area) + (1 | kind)"},
    ),
    "crossed alone": (
        PLAIN,
        lambda w, t: t[0] * w.correlation("kind"),
        {"formula": "y ~ x + (1 | kind)"},
    ),
    "spatial": (PLAIN, spatial, {"distances": PLAIN.distances}),
    "ar1": (PANEL, lambda w, t: area(w, t) + serial(w, t, "ar1"), TIME),
    "common": (
        PANEL,
        lambda w, t: area(w, t) + serial(w, t, "common"),
        TIME | {"time_effects": "common"},
    ),
    "spatial ar1": (
        PANEL,
        lambda w, t: spatial(w, t) + serial(w, t, "ar1"),
        TIME | {"distances": PANEL.distances},
    ),
}


def dense_model(world, random):
    return Dense(world, lambda t: random(world, t) + t[-1] * np.eye(len(world.units)))


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("name", MODELS)
def test_fit_prediction_and_mse_are_those_of_the_dense_model(name, method):
    world, random, options = MODELS[name]
    y, dense = (
        world.outcome(np.random.default_rng(4 if name == "slopes" else 3), name),
        dense_model(world, random),
    )
    found = world.eblup(y, method=method, **options)
    theta, reml = found.variance_components.to_numpy(copy=True), method == "REML"
    if name == "slopes":
        theta[2] *= np.sqrt(theta[0] * theta[1])
    assert_allclose(slopes(lambda t: dense.deviance(t, y, reml), theta), 0, atol=2e-3)
    assert_allclose(found.information_criteria["logLik"], -dense.deviance(theta, y, False) / 2)
    assert_allclose(sv.coef(found), dense.weights(theta) @ y[world.sampled], rtol=1e-8)
    rho_at = -2 if "time" in options else None
    assert_allclose(sv.SE(found) ** 2, dense.mse(theta, reml, rho_at=rho_at), rtol=1e-5)


@pytest.mark.parametrize("name", ["nested", "spatial", "ar1"])
def test_shrinkage_is_the_weight_of_the_domains_own_sample_in_its_effect(name):
    world, random, options = MODELS[name]
    found = world.eblup(world.outcome(np.random.default_rng(3), name), **options)
    theta, dense = found.variance_components.to_numpy(), dense_model(world, random)
    weights = dense.a @ random(world, theta)[:, dense.s] @ np.linalg.inv(dense.v(theta))
    assert_allclose(found.shrinkage, (weights * (dense.a > 0)[:, dense.s]).sum(axis=1), atol=1e-10)


def test_moments_and_their_mse_are_those_of_dense_quadratic_forms():
    y, dense = PLAIN.outcome(np.random.default_rng(1)), dense_model(PLAIN, area)
    x, same = dense.x[dense.s], PLAIN.correlation("area")[dense.s][:, dense.s]
    plain, within = (np.eye(len(x)) - m @ np.linalg.pinv(m) for m in (x, np.hstack([x, same])))
    residual = within / np.trace(within)
    forms = np.array([(plain - np.trace(plain) * residual) / np.trace(plain @ same), residual])
    theta = forms @ y[dense.s] @ y[dense.s]
    found, scaled = PLAIN.eblup(y, method="moments"), forms @ dense.v(theta)
    assert_allclose(found.variance_components, theta)
    of_theta = 2 * np.einsum("iab,jba->ij", scaled, scaled)
    assert_allclose(sv.SE(found) ** 2, dense.mse(theta, of_theta=of_theta), rtol=1e-6)


def test_the_pseudo_eblup_and_its_mse_are_those_of_its_dense_weights():
    y, dense = PLAIN.outcome(np.random.default_rng(1)), dense_model(PLAIN, area)
    found, s = PLAIN.eblup(y, weighted=True), dense.s
    theta, w, x = found.variance_components.to_numpy(), PLAIN.units["w"].to_numpy()[s], dense.x[s]
    assert_allclose(theta, PLAIN.eblup(y).variance_components)
    members = dense.a[:, s] > 0
    shares = members * w / np.maximum(members @ w, 1e-9)[:, None]

    def own(t):
        return (t[0] / (t[0] + t[1] * (shares**2).sum(axis=1)))[:, None] * shares

    z = w[:, None] * (x - members.T @ own(theta) @ x)
    weights = own(theta) + (dense.a @ dense.x - own(theta) @ x) @ np.linalg.solve(z.T @ x, z.T)
    assert_allclose(sv.coef(found), weights @ y[s])
    v, effects = dense.v(theta), area(PLAIN, theta)
    exact = weights @ v @ weights.T - 2 * weights @ effects[s] @ dense.a.T + theta[0]
    scaled, turns = np.linalg.inv(v) @ slopes(dense.v, theta), slopes(own, theta)
    of_theta = 2 * np.linalg.inv(np.einsum("iab,jba->ij", scaled, scaled))
    g3 = np.einsum("ida,jda,ij->d", turns @ v, turns, of_theta)
    assert_allclose(sv.SE(found) ** 2, np.diag(exact) + 2 * g3, rtol=1e-6)


def test_pseudo_eblups_add_up_to_the_regression_estimator_if_weights_add_up_to_the_sizes():
    world = World(unsampled=0)
    sample = world.sample(world.outcome(np.random.default_rng(1)))
    sample["w"] *= 12 / sample.groupby("area")["w"].transform("sum")
    design = sv.svydesign(ids="~1", weights="~w", data=sample)
    found = sv.svydomain_eblup("y ~ x", design, "~area", population=world.units, weighted=True)
    gap = world.units["x"].sum() - sample["w"] @ sample["x"]
    expected = sample["w"] @ sample["y"] + gap * found.coefficients.loc["x", "estimate"]
    assert_allclose(sv.coef(found).sum(), expected, rtol=1e-12)


def test_the_corn_table_of_randrianasolo_and_tille():
    counties = sv.datasets.load("countycrop_means").rename(columns={"pop_segments": "N"})
    segments = sv.datasets.load("countycrop").drop(32).merge(counties[["county_id", "N"]])
    design = sv.svydesign(ids="~1", strata="~county_id", fpc="~N", data=segments)
    means = counties.rename(columns=lambda name: name.removeprefix("ave_"))
    options = {"means": means, "statistic": "mean", "weighted": True, "method": "moments"}
    formula = "corn_area ~ corn_pixel + soybeans_pixel"
    printed = [120.5, 125.3, 106.3, 107.3, 143.8, 111.5, 112.1, 121.3, 115.1, 124.5, 106.6, 143.5]
    found = sv.svydomain_eblup(formula, design, "~county_id", **options)
    assert_allclose(sv.coef(found), printed, atol=0.15)


def test_an_unsampled_area_borrows_from_its_neighbours():
    y = PLAIN.outcome(np.random.default_rng(3), "spatial")
    found = PLAIN.eblup(y, distances=PLAIN.distances)
    effects = found.random_effects["area"].to_numpy()
    near = np.exp(-PLAIN.distances.to_numpy() / found.variance_components["spatial range"])
    kriged = near[12:, :12] @ np.linalg.solve(near[:12, :12], effects[:12])
    assert_allclose(effects[12:], kriged)
    assert np.abs(kriged).max() > 0.1
    assert not PLAIN.eblup(y).random_effects["area"].iloc[12:].any()


def test_drawn_sums_have_the_moments_of_sums_of_rows():
    rng = np.random.default_rng(0)
    groups = Groups(np.array([0, 1, 1, 1, 2, 2, 2, 2, 2, 2]), 3)
    z, a = groups.blocks(rng.normal(size=(10, 2))).toarray(), rng.normal(size=(10, 2))
    zz = np.array([z[:, k : k + 2].T @ z[:, k : k + 2] for k in (0, 2, 4)])
    by_block, shared, squares = NoiseSums.of(zz, (z.T @ a).reshape(3, 2, 2), a.T @ a, 10).draw(
        [rng] * 20_000
    )
    sums, both = np.hstack([by_block.reshape(-1, 6), shared]), np.hstack([z, a])
    scales = np.outer(*[np.linalg.norm(both, axis=0)] * 2)
    assert_allclose(np.cov(sums.T) / scales, both.T @ both / scales, atol=0.04)
    rest = squares - (sums @ np.linalg.pinv(both.T @ both) * sums).sum(axis=1)
    assert_allclose([rest.mean(), rest.var()], [3, 6], rtol=0.06)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_bootstrap_on_sums_is_the_bootstrap_on_rows(weighted):
    rng, count = np.random.default_rng(0), 8_000
    sample = PLAIN.sample(PLAIN.outcome(rng))
    x, areas = np.column_stack([np.ones(len(sample)), sample["x"]]), sample["area"].to_numpy()
    model = NestedError.of(x, Groups(areas, 14), sample["w"].to_numpy() ** 2 if weighted else None)
    fit = model.fit(sample["y"].to_numpy())
    u = rng.normal(0, np.sqrt(fit.area_variance), (count, 14))
    e = rng.normal(0, np.sqrt(fit.residual_variance), (count, len(x)))

    def summary(effects, fits):
        spreads = [*fits.coefficients.std(axis=0), *(fits.effects - effects).std(axis=0)]
        return [*spreads, fits.area_variance.mean(), fits.residual_variance.std()]

    on_rows = summary(u, model.fit_many(x @ fit.coefficients + u[:, areas] + e))
    assert_allclose(summary(*model.simulate(fit, [rng] * count)), on_rows, rtol=0.04)
