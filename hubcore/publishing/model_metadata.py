"""Give a new model a metadata file, and say what its team still has to fill in."""

from collections.abc import Mapping
from typing import Any

import yaml

from hubcore.errors import listing, log
from hubcore.hub.hub import Hub
from hubcore.hub.layout import METADATA_SCHEMA
from hubcore.plugin.kinds.declaration import Declaration
from hubcore.publishing.records import write_file


def ensure_metadata(hub: Hub, model_id: str, plugin: Declaration, stated: Mapping[str, Any]) -> None:
    """Write only what hubcore knows, and ``stated`` from ``hubcore.yml``. An existing file is left alone."""
    path = f"model-metadata/{model_id}.yml"
    if hub.path(path).exists() or hub.path(f"model-metadata/{model_id}.yaml").exists():
        return
    schema = hub.read_json(METADATA_SCHEMA) if hub.path(METADATA_SCHEMA).exists() else {}
    schema = schema if isinstance(schema, dict) else {}
    properties = schema.get("properties") or {"team_abbr": {}, "model_abbr": {}}
    team, model = model_id.split("-")
    known = {
        "model_id": model_id,
        "team_abbr": team,
        "model_abbr": model,
        "model_name": model,
        "methods": f"The hubcore {plugin.kind} {plugin.name}. {plugin.summary}"[:200].strip(),
    }
    if plugin.kind == "ensemble":
        known |= dict.fromkeys(["ensemble_of_models", "ensemble_of_hub_models"], True)  # type: ignore[arg-type]
    fields = {name: value for name, value in known.items() if name in properties} | dict(stated)
    missing = [str(name) for name in schema.get("required") or [] if name not in fields]
    text = yaml.safe_dump(fields, sort_keys=False, allow_unicode=True, width=100)
    reminders = "".join(f"# {' '.join(name.split())}: required, still to fill in\n" for name in missing)
    write_file(hub, path, (text + reminders).encode())
    if missing:
        log.warning(f"Wrote {path}. Fill in these required fields: {listing(missing, len(missing))}.")
