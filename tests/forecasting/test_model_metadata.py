"""The metadata that hubcore writes passes the hub's own schema."""

import json

import pytest
import yaml

import hubcore
from support.tiny_hub import ROUNDS, quantile_rows, submit

TEXT = {"type": "string"}
PERSON = {
    "type": "object",
    "properties": {"name": TEXT, "email": TEXT | {"format": "email"}},
    "required": ["email"],
    "additionalProperties": False,
}
FIELDS = {
    "team_abbr": TEXT,
    "model_abbr": TEXT,
    "license": {"enum": ["MIT", "CC-BY-4.0"]},
    "model_contributors": {"type": "array", "minItems": 1, "items": {"$ref": "#/$defs/person"}},
    "website_url": TEXT | {"format": "uri"},
    "designated_model": {"type": "boolean", "default": True},
    "team_model_designation": {"enum": ["primary", "other"]},
    "methods": TEXT | {"maxLength": 20},
    "abstract": TEXT | {"minLength": 40},
    "details": {
        "allOf": [{"type": "object", "properties": {"data_inputs": TEXT}, "required": ["data_inputs"]}]
    },
    "runs": {"anyOf": [{"type": "integer", "minimum": 5}, {"type": "null"}]},
    "grant": TEXT | {"pattern": "^G-[0-9]+$"},
}


@pytest.fixture
def demanding_hub(hub):
    schema = {"properties": FIELDS, "required": list(FIELDS), "$defs": {"person": PERSON}}
    (hub / "hub-config/model-metadata-schema.json").write_text(json.dumps(schema))
    submit(hub, "a-one", quantile_rows(ROUNDS[0]))
    return hub


def test_required_fields_get_placeholders_that_claim_little(demanding_hub, caplog):
    (demanding_hub / "model-metadata/a-one.yml").write_text("grant: G-7\n")
    hubcore.ensemble(demanding_hub, "hub-mean")
    assert hubcore.validate(demanding_hub, "model-metadata/hub-mean.yml").ok
    fields = yaml.safe_load((demanding_hub / "model-metadata/hub-mean.yml").read_text())
    assert (fields["designated_model"], fields["team_model_designation"]) == (False, "other")
    assert "placeholders to check: license, model_contributors" in caplog.text


def test_a_field_that_nothing_fits_is_named(demanding_hub, caplog):
    hubcore.ensemble(demanding_hub, "hub-mean")
    assert "needs correcting by hand: metadata_matches_schema: grant" in caplog.text
