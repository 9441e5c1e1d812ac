import json
import tempfile

import pandas as pd

import hubcore
from support.shared import ROOT


def test_the_notebook_runs_and_submits_what_it_backtested(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    notebook = json.loads((ROOT / "docs/examples/first-model.ipynb").read_text(encoding="utf-8"))
    scope = {"__name__": "__main__"}
    for cell in (cell for cell in notebook["cells"] if cell["cell_type"] == "code"):
        assert not cell["outputs"], "clear the outputs"
        exec(compile("".join(cell["source"]), cell["id"], "exec"), scope)
    assert scope["board"].set_index("model_id").loc["myteam-damped", "count"] > 0
    assert scope["report"].summary == "1 passed, 0 failed"
    submitted = hubcore.read_forecasts(scope["hub"], where="model_id=myteam-damped")
    backtested = scope["rows"].tail(len(submitted)).reset_index(drop=True)
    pd.testing.assert_frame_equal(submitted, backtested)
