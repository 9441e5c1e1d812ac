import datetime as dt

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import norm

import hubcore
from hubcore.numerics import pinball_loss
from hubcore_plugins.forecasters.pretrained import network, pretrained
from hubcore_plugins.forecasters.pretrained.__main__ import main
from hubcore_plugins.forecasters.pretrained.fits import fit_for, write_fit
from hubcore_plugins.forecasters.pretrained.panel import HORIZONS
from hubcore_plugins.forecasters.pretrained.training import Series, fitted
from hubcore_plugins.forecasters.pretrained.training.learning import Examples, Schedule, trained
from support.panels import panel, panel_request, winters

CUT = dt.date(2023, 6, 1)


def test_the_gradient_is_that_of_the_pinball_loss():
    rng = np.random.default_rng(0)
    layers = [layer + rng.normal(0, 0.1, layer.shape) for layer in network.untrained(5, (7, 6), rng)]
    inputs, outcomes, weights = (
        rng.normal(size=(9, width)) ** power for width, power in [(5, 1), (8, 1), (8, 2)]
    )
    levels, direction = (
        network.FITTED_LEVELS.astype(float),
        [rng.normal(size=layer.shape) for layer in layers],
    )

    def loss(distance):
        moved = [layer + distance * change for layer, change in zip(layers, direction, strict=True)]
        quantiles = network.predicted_terms(moved, inputs) @ network.quantile_basis(levels)
        return weights.ravel() @ pinball_loss(
            outcomes.ravel(), quantiles.reshape(-1, len(levels)), levels
        ).sum(1)

    gradient = network.pinball_gradient(layers, inputs, outcomes, weights)
    slope = sum((part * change).sum() for part, change in zip(gradient, direction, strict=True))
    assert slope == pytest.approx((loss(1e-7) - loss(-1e-7)) / 2e-7, rel=1e-4)


def test_training_recovers_a_known_distribution():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (20_000, 2)).astype(np.float32)
    outcomes = rng.normal(2 * inputs[:, :1], np.exp(inputs[:, 1:] / 2), (len(inputs), HORIZONS))
    examples = Examples(inputs, outcomes.astype(np.float32), np.ones(len(inputs)))
    fit = trained(network.untrained(2, (8,), rng), examples, Schedule(400, 128, 0.02, jitter=0), rng)
    levels = np.array([0.05, 0.5, 0.75])
    quantiles = network.predicted_terms(fit, np.array([[0.5, -0.6]]))[0, 0] @ network.quantile_basis(levels)
    np.testing.assert_allclose(quantiles, norm.ppf(levels, 1, np.exp(-0.3)), atol=0.15)


def test_a_fit_knows_nothing_from_its_cut_on():
    reports = panel(winters(150))
    altered = reports.mul(np.where(reports.index >= pd.Timestamp(CUT), 3, 1), axis=0)
    first, second = (fitted([Series(one, 1, one, one)], CUT, 1, steps=5) for one in (reports, altered))
    for layer, other in zip(first.networks[0], second.networks[0], strict=True):
        np.testing.assert_array_equal(layer, other)


def test_a_fit_survives_its_file_and_a_damaged_one_is_named(tmp_path):
    shipped, request = fit_for(dt.date(2024, 1, 1)), panel_request(winters(30))
    write_fit(shipped, tmp_path / "fit.parquet")
    table = pd.read_parquet(tmp_path / "fit.parquet")
    np.testing.assert_array_equal(pretrained(request, fit=table).values, pretrained(request).values)
    for damaged, message in [
        (table.assign(version=99), "version 99"),
        (table.drop(columns="weight"), "no fit of pretrained"),
        (table.drop(index=5), "damaged"),
        (table[table["layer"] != 1], "damaged"),
    ]:
        with pytest.raises(hubcore.HubcoreError, match=message):
            pretrained(request, fit=damaged)


def test_the_command_fits_a_table_of_ones_own(tmp_path):
    table, out = tmp_path / "series.csv", tmp_path / "fit.parquet"
    panel(winters(150)).melt(var_name="location", ignore_index=False).to_csv(table)
    result = CliRunner().invoke(main, [str(table), f"--out={out}", "--networks=1", "--cut=2024-01-01"])
    assert result.exit_code == 0, result.output
    answer = pretrained(panel_request(winters(30)), fit=pd.read_parquet(out))
    assert "given, cut 2024-01-01" in answer.provenance["fit"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("place,date,value\na,2024-01-06,1\n", "no column location"),
        ("location,date,value\na,2024-01-06,1\na,2024-01-06,2\n", "exactly one row"),
        ("location,date,value\na,2024-01-06,1\n", "No series has 12 weeks"),
        ("location,date,value\na,2024-01-06,many\n", "series.csv"),
    ],
)
def test_the_command_explains_an_unusable_table(tmp_path, text, message):
    (tmp_path / "series.csv").write_text(text, encoding="utf-8")
    result = CliRunner().invoke(main, [str(tmp_path / "series.csv"), f"--out={tmp_path / 'fit.parquet'}"])
    assert (result.exit_code, message in result.output) == (2, True), result.output
