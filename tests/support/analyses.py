"""A made-up request for analysis plugins."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")
COLUMNS = ["model_id", "reference_date", "location", "horizon", "target_end_date", "predicted"]


def day(number):
    return START + pd.to_timedelta(number, unit="D")


def wide(step=1, **series):
    """Dates × locations from a list of values for each location."""
    table = pd.DataFrame(series, dtype=float).rename_axis(columns="location")
    return table.set_axis(pd.DatetimeIndex(day(np.arange(len(table)) * step), name="date"))


def release(model, issued, values, location="a", step=1, first=1):
    """The rows of one forecast, issued on that day, from horizon ``first`` on."""
    return [
        (model, day(issued), location, horizon, day(issued + horizon * step), float(value))
        for horizon, value in enumerate(values, first)
    ]


@dataclass
class Request:
    observations: pd.DataFrame
    rows: list = field(default_factory=list)
    step_days: int = 1
    signals: dict = field(default_factory=dict)
    places: pd.DataFrame = field(default_factory=pd.DataFrame)
    samples: list = field(default_factory=list)  # rows with a sample id at the end
    outlines: dict | None = None
    target: str = "inc hosp"
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def truth(self):
        return self.observations

    def points(self):
        rows = pd.DataFrame(self.rows, columns=COLUMNS)
        cells = pd.MultiIndex.from_frame(rows[["location", "target_end_date"]])
        rows["observed"] = self.observations.unstack().reindex(cells).to_numpy()
        return rows.astype({"model_id": "category", "location": "category"})

    def forecasts(self, output_type):
        return pd.DataFrame(self.samples, columns=[*COLUMNS[:-1], "value", "output_type_id"])

    def locations(self):
        return self.places

    def per_location(self, name):
        return self.places[name] if name in self.places else self.signals[name].median()

    def geojson(self):
        return self.outlines
