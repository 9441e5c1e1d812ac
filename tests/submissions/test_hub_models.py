"""Telling a hub's own models from the teams'."""

import pytest

from hubcore.hub.hub import Hub
from hubcore.submissions.hub_models import find_hub_models
from support.tiny_hub import ROUNDS, quantile_rows, submit

OF_HUB_MODELS = "ensemble_of_hub_models: true"


@pytest.mark.parametrize(
    ("models", "baseline", "ensembles"),
    [
        (
            {"ash-climate_baseline": "", "MothHub-baseline": "", "MothHub-lop": ""},
            "MothHub-baseline",
            ["MothHub-lop"],
        ),
        (
            {"state-baseline": "", "state-blend": OF_HUB_MODELS, "state-arx": ""},
            "state-baseline",
            ["state-blend"],
        ),
        ({"ash-stack": OF_HUB_MODELS, "elm-ensemble": "ensemble_of_hub_models: false"}, None, []),
        ({"state-all": "team_model_designation: ensemble", "elm-median": ""}, None, ["state-all"]),
        ({"Ensemble-all": "", "hubcore-baseline": "", "hubcore-ensemble": ""}, None, ["Ensemble-all"]),
    ],
)
def test_names_and_metadata_tell_the_hubs_models(hub, models, baseline, ensembles):
    for model, fields in models.items():
        submit(hub, model, quantile_rows(ROUNDS[0]))
        (hub / f"model-metadata/{model}.yml").write_text(f"model_id: {model}\n{fields}\n")
    found = find_hub_models(Hub(hub))
    assert (found.baseline, list(found.ensembles)) == (baseline, ensembles)
