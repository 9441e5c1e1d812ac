"""Lay surveyed forecasts and their truth out as a hubverse hub, one submission at a time."""

import datetime as dt
import re
import shutil
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import yaml

from hubcore.comparing.survey import ForecastSet, Survey
from hubcore.comparing.timing import Timing
from hubcore.errors import HubcoreError, counted, listing, log, skipping_defects
from hubcore.hub.config.settings import FORMAT_VERSION, SETTINGS_FILE, ScoreSettings
from hubcore.hub.layout import METADATA_DIR
from hubcore.new_hub.blueprint import Blueprint, config_files
from hubcore.observations.signals import LOCATIONS_FILE
from hubcore.observations.sources import WHOLE_HUB
from hubcore.submissions.forecast_rows import stacked
from hubcore.submissions.layouts import END, MADE, TYPE, ForecastRows
from hubcore.submissions.table import ID, VALUE, Column, as_float, coded, table_of
from hubcore.submissions.write import to_bytes
from hubcore.tables.cells import code_key
from hubcore.tables.documents import parse_yaml
from hubcore.tables.files import MAX_YAML_BYTES, read_bytes
from hubcore.tables.write import encode

_TO_KEEP = ".to-keep"  # holds the submissions as CSV, for a hub that is kept
_DUMPER = yaml.CSafeDumper if yaml.__with_libyaml__ else yaml.SafeDumper
_TEXT_FIELDS = ("team_name", "model_name", "methods", "data_inputs", "website_url", "license")


def hub_ids(models: Iterable[str]) -> dict[str, str]:
    """Give each model an id of the form team-model. One that has that form keeps it.

    >>> hub_ids(["a-b", "ARIMA(1,1)", "arima 1 1"])
    {'a-b': 'a-b', 'ARIMA(1,1)': 'model-ARIMA_1_1', 'arima 1 1': 'model-arima_1_1_2'}
    """
    ids: dict[str, str] = {}
    for model in sorted(set(models), key=lambda name: (not re.fullmatch(r"\w+-\w+", name, re.ASCII), name)):
        team, _, rest = model.partition("-") if "-" in model.strip("-") else ("model", "", model)
        plain = "-".join("_".join(re.findall(r"\w+", part, re.ASCII))[:80] or "x" for part in (team, rest))
        taken = {one.lower() for one in ids.values()}  # some disks do not tell case apart
        numbered = (f"{plain}_{number}" for number in range(2, len(ids) + 3))
        ids[model] = next(one for one in (plain, *numbered) if one.lower() not in taken)
    return ids


class HubWriter:
    """Writes the submissions, and then the config that allows exactly what they hold."""

    def __init__(
        self, root: Path, survey: Survey, timing: Timing, task_ids: Sequence[str], codes: Mapping[str, str]
    ) -> None:
        self.root, self.survey, self.timing, self.task_ids = root, survey, timing, task_ids
        self.ids = hub_ids(one.model for one in survey.sets)
        places = sorted(survey.cells.get("location", ()), key=lambda text: (len(text), text))
        spelt = {code_key(text): text for text in places}  # of 6 and 06, the code with its zero stays
        self.codes = {text: codes.get(text) or spelt[code_key(text)] for text in places}
        self.listed: dict[str, set[str]] = defaultdict(set)
        self.sources: dict[str, str] = {}  # a file of each model that was written
        self.outcomes: list[pd.DataFrame] = []
        self._remarks: dict[str, list[str]] = defaultdict(list)  # the files that each warning is about
        self._level_sets: set[tuple[str, ...] | None] = set()  # None if a file's tasks differ in theirs
        self._sample_counts: set[int] = set()
        self._are_trajectories = self._never_negative = self._ascend = True

    def write_submissions(self, *, with_outcomes: bool, to_keep: bool) -> None:
        """Write a file for each model and round. One that cannot be made is added to the survey's skipped."""
        by_file: dict[tuple[dt.date, str], list[ForecastSet]] = defaultdict(list)
        for one in self.survey.sets:
            by_file[self.timing.round_of(one), one.model].append(one)
        for (round_date, model), sets in sorted(by_file.items()):
            sources = listing(dict.fromkeys(one.source for one in sets))
            try:
                given = self._latest(stacked([self._tasks_of(one, round_date) for one in sets]), sources)
                rows = self._in_order(given, sources)
            except HubcoreError as error:
                self.survey.skipped.append(f"{sources}: {model}, round {round_date}: {error}")
                continue
            if with_outcomes:
                self._note_outcomes(given)
            rows = self._with_sample_numbers(rows).assign(
                {MADE: str(round_date), "target": self.survey.target}
            )
            names = [MADE, "target", "horizon", "location", *self.task_ids, END, TYPE, ID]
            for name in names[:-1]:
                self.listed[name].update(rows.texts(name))
            self._never_negative &= bool(rows.values.min() >= 0)
            path = f"model-output/{self.ids[model]}/{round_date}-{self.ids[model]}"
            columns = {name: rows.columns[name] for name in names}
            self._write(f"{path}.arrow", _as_arrow(columns, rows.values))
            if to_keep:
                table = table_of(np.arange(len(rows)), columns, rows.values)
                self._write(f"{_TO_KEEP}/{path}.csv", to_bytes(table, {VALUE: "double"}, "csv"))
            self.sources[model] = sets[0].source
        for remark, files in self._remarks.items():
            log.warning(f"{remark}: {listing(dict.fromkeys(files), 3)}.")

    def _tasks_of(self, one: ForecastSet, round_date: dt.date) -> ForecastRows:
        """Return a set's rows with the hub's locations, and with horizons counted from the round."""
        rows, timing = self.survey.rows_of(one), self.timing
        for name in (*self.task_ids, *["location"] * bool(self.codes)):
            if name not in rows.columns or None in rows.columns[name].texts:
                raise HubcoreError(f"some rows have no {name}, which other forecasts have. Fill it in.")
        if END in rows.columns:
            ends = rows.columns[END]
        else:
            start = one.made if timing.step_days == 1 else round_date
            ends = rows.derive(lambda horizon: timing.end_of(start, int(horizon)), "horizon")
        horizons = [timing.horizon_of(round_date, dt.date.fromisoformat(str(end))) for end in ends.texts]
        if one.made > round_date:
            self._remarks["Dated after their round, which may flatter them"].append(one.source)
        pairs = ((h, timing.horizon_of(round_date, end)) for h, end in one.steps if h is not None and end)
        if any(given != horizon for given, horizon in pairs):
            self._remarks["Horizons are counted again, from the round to the target date"].append(one.source)
        tasks: dict[str, Column | str] = {n: rows.columns[n] for n in (MADE, *self.task_ids, TYPE, ID)}
        tasks |= {END: ends, "horizon": ends.with_texts(list(map(str, horizons))), "location": WHOLE_HUB}
        if places := rows.columns.get("location"):
            tasks["location"] = places.with_texts([self.codes[str(text)] for text in places.texts])
        return ForecastRows({}, rows.values, rows.row_numbers, rows.observed).assign(tasks)

    @property
    def _task(self) -> list[str]:
        return ["location", *self.task_ids, END]

    def _latest(self, rows: ForecastRows, sources: str) -> ForecastRows:
        """Of a task that was forecast on two days of a round, keep the later forecast."""
        if len(days := sorted(rows.texts(MADE))) == 1:
            return rows
        tasks, day = rows.group(self._task), rows.columns[MADE].map(lambda made: days.index(str(made)), int)
        last = np.zeros(len(tasks), int)
        np.maximum.at(last, tasks.labels, day)
        if not (is_last := day == last[tasks.labels]).all():
            self._remarks["Of two forecasts that a model made in one round, the later counts"].append(sources)
        return rows.take(is_last)

    def _in_order(self, rows: ForecastRows, sources: str) -> ForecastRows:
        """Return each row once, with a task's quantiles by level, and note which levels there are."""
        ids = rows.columns[ID]
        order = np.argsort([as_float(text) for text in ids.texts], kind="stable")
        rows = rows.assign({ID: coded(np.argsort(order)[ids.codes], [ids.texts[i] for i in order])})
        cells = rows.group([TYPE, *self._task, ID])
        if (clashing := rows.values != rows.values[cells.first][cells.labels]).any():
            row = int(clashing.argmax())
            task = ", ".join(f"{n} {cell}" for n in (*self._task, TYPE, ID) if (cell := rows.columns[n][row]))
            pair = (cells.first[cells.labels[row]], row)
            both = (f"{rows.values[one]:g} in row {rows.row_numbers[one]}" for one in pair)
            raise HubcoreError(
                f"there are two forecasts for {task}: {' and '.join(both)}. Keep one, or name the column "
                "that tells them apart, as in --column model=NAME or --column forecast_date=NAME."
            )
        if len(cells) < len(rows):
            self._remarks["Repeated rows count once"].append(sources)
        rows = rows.take(cells.first)
        if len(quantiles := rows.take(rows.columns[TYPE].isin(["quantile"]))):
            tasks, levels = quantiles.group(self._task), tuple(quantiles.texts(ID))
            self.listed[ID].update(levels)
            self._level_sets.add(levels if len(tasks) * len(levels) == len(quantiles) else None)
            if ((np.diff(quantiles.values) < 0) & (np.diff(tasks.labels) == 0)).any():
                self._remarks["Some quantiles fall as their level rises"].append(sources)
                self._ascend = False
        return rows

    def _with_sample_numbers(self, rows: ForecastRows) -> ForecastRows:
        """Number the samples through the file: by trajectory if each spans all horizons, else by row."""
        if "sample" not in rows.texts(TYPE):
            return rows
        is_sample, ids = rows.columns[TYPE].isin(["sample"]), rows.columns[ID]
        samples = rows.take(is_sample)
        self._sample_counts.update(samples.group(self._task).sum().tolist())
        paths = samples.group(["location", *self.task_ids, ID])
        are_whole = bool((paths.sum() == len(samples.texts(END))).all())
        self._are_trajectories &= are_whole
        codes, count = ids.codes.copy(), len(paths) if are_whole else len(samples)
        codes[is_sample] = len(ids.texts) + (paths.labels if are_whole else np.arange(count))
        return rows.assign({ID: coded(codes, [*ids.texts, *map(str, range(1, count + 1))])})

    def _note_outcomes(self, rows: ForecastRows) -> None:
        """Keep each task's distinct outcomes, for ``own_truth``."""
        if rows.observed is not None:
            outcome = np.unique(rows.observed, return_inverse=True)[1]
            first = np.unique(rows.group(self._task).labels * len(rows) + outcome, return_index=True)[1]
            labels = {n: np.array(rows.columns[n].texts)[rows.columns[n].codes[first]] for n in self._task}
            self.outcomes.append(pd.DataFrame({**labels, "value": rows.observed[first]}))

    def own_truth(self) -> pd.DataFrame:
        """Return the outcomes that the tables hold, which must agree."""
        rows = pd.concat(self.outcomes).dropna().drop_duplicates()
        if (twice := rows.duplicated(self._task, keep=False)).any():
            first = rows[twice].sort_values(self._task).head(2)
            task = ", ".join(f"{name} {first[name].iloc[0]}" for name in self._task)
            raise HubcoreError(
                f"The forecasts hold two outcomes for {task}: {listing(first['value'])}. Correct one, or "
                "give the observations with --truth."
            )
        return rows.assign(date=pd.to_datetime(rows.pop(END)))

    def write_config_and_truth(self, name: str, truth: pd.DataFrame, facts: pd.DataFrame) -> None:
        """Write the config, the settings and the observations, and say what the hub holds."""
        listed, target = self.listed, self.survey.target
        for task_id in ("location", *self.task_ids):
            values = sorted(listed[task_id])
            if task_id not in truth:
                truth = truth.merge(pd.DataFrame({task_id: values}), how="cross")
            truth = truth[truth[task_id].isin(values)]
        levels = sorted(map(float, listed[ID]))
        plan = Blueprint(
            name=name,
            target=target,
            description=target,
            units="count" if (truth["value"] % 1 == 0).all() else "units of the observations",
            step_days=self.timing.step_days,
            locations=sorted(listed["location"]),
            rounds=sorted(map(dt.date.fromisoformat, listed[MADE])),
            horizons=sorted(map(int, listed["horizon"])),
            due_days=0,
            versioned=False,
            never_negative=self._never_negative,
            observed=list(truth["date"].drop_duplicates().dt.date),
            offset_days=self.timing.offset_days,
            strata={task_id: sorted(listed[task_id]) for task_id in self.task_ids},
            output_types=sorted(listed[TYPE]),
            requires_quantiles=False,
            levels=levels,
            optional_levels=len(self._level_sets) > 1 or None in self._level_sets,
            samples_per_task=(min(self._sample_counts, default=1), max(self._sample_counts, default=1)),
            trajectories=self._are_trajectories,
        )
        settings: dict[str, Any] = {"version": FORMAT_VERSION, "horizon_offset_days": plan.offset_days}
        settings |= {} if self._ascend else {"validation": {"skip": ["value_col_non_desc"]}}
        series = truth.assign(target=target).sort_values(["date", "location", *self.task_ids])
        series = series[["date", "location", *self.task_ids, "target", "value"]]
        series = series.astype({"date": pd.ArrowDtype(pa.date32())})
        files = config_files(plan) | {
            SETTINGS_FILE: yaml.safe_dump(settings, sort_keys=False).encode(),
            "target-data/time-series.csv": _csv(series.rename(columns={"date": END, "value": "observation"})),
        }
        if len(facts.columns):
            files[LOCATIONS_FILE] = _csv(facts.rename_axis("location").reset_index())
        for path, data in files.items():
            self._write(path, data)
        log.info(_summary(plan, len(self.sources)))

    def write_rules(self, rules: Mapping[str, Any]) -> None:
        """Add to ``hubcore.yml`` how the forecasts were ranked, so that the report ranks them alike."""
        if stated := ScoreSettings(**rules).model_dump(exclude_defaults=True):
            with (self.root / SETTINGS_FILE).open("a", encoding="utf-8") as settings:
                yaml.safe_dump({"score": stated}, settings, sort_keys=False)

    def write_metadata(self) -> None:
        """Give each model its team's metadata, from beside its files or from a model-metadata folder."""
        for model, source in self.sources.items():
            team, abbreviation = self.ids[model].split("-")
            fields, unread = _team_metadata(model, Path(source))
            fields = {"model_name": model, **fields, "team_abbr": team, "model_abbr": abbreviation}
            fields = {n: str(v) if n in _TEXT_FIELDS else v for n, v in fields.items() if v is not None}
            fields.pop("model_id", None)
            text = yaml.dump(fields, Dumper=_DUMPER, sort_keys=False, allow_unicode=True, width=100)
            self._write(f"{METADATA_DIR}/{self.ids[model]}.yml", (text + unread).encode())

    def keep(self, folder: Path) -> None:
        """Copy the hub to a folder, with its submissions as CSV."""
        scored_only = shutil.ignore_patterns("*.arrow", _TO_KEEP)
        shutil.copytree(self.root, folder, ignore=scored_only, dirs_exist_ok=True)
        shutil.copytree(self.root / _TO_KEEP, folder, dirs_exist_ok=True)

    def _write(self, path: str, data: bytes) -> None:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_bytes(data)


def _as_arrow(columns: Mapping[str, Column], values: np.ndarray) -> bytes:
    """Write a submission with its cells still coded, which is much quicker to score than a CSV."""
    cells = {
        name: pa.DictionaryArray.from_arrays(column.codes.astype(np.int32), [t or "" for t in column.texts])
        for name, column in columns.items()
    }
    return encode(pa.table({**cells, VALUE: values}), "arrow")


def _csv(rows: pd.DataFrame) -> bytes:
    return encode(pa.Table.from_pandas(rows, preserve_index=False), "csv")


def _team_metadata(model: str, source: Path) -> tuple[dict[str, Any], str]:
    """Return the fields of a model's metadata file, or else its text as comments if it is no YAML."""
    if not source.is_file() or not re.fullmatch(r"[\w.+ -]+", model):
        return {}, ""
    folders = [source.parent, *(parent / METADATA_DIR for parent in source.absolute().parents[:4])]
    names = [f"{prefix}{model}.{end}" for prefix in ("metadata-", "") for end in ("yml", "yaml", "txt")]
    if not (path := next((f / name for f in folders for name in names if (f / name).is_file()), None)):
        return {}, ""
    data = b""
    with skipping_defects():  # the warning below covers them
        if isinstance(fields := parse_yaml(data := read_bytes(path, MAX_YAML_BYTES), str(path)), dict):
            return fields, ""
    log.warning(f"{path}: is not a list of `field: value` lines, so its text is kept as a comment.")
    lines = data.decode(errors="replace").splitlines()
    return {}, "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in lines)


def _summary(plan: Blueprint, n_models: int) -> str:
    unit = "weeks" if plan.step_days == 7 else "days"
    first = plan.rounds[0] + dt.timedelta(plan.offset_days + plan.step_days * plan.horizons[0])
    kinds = (
        f"quantile ({len(plan.levels)} levels)" if one == "quantile" else one for one in plan.output_types
    )
    return "\n  ".join(
        [
            f"Read forecasts of {plan.target!r} by {counted(n_models, 'model')}:",
            f"rounds: {len(plan.rounds):,}, from {plan.rounds[0]} to {plan.rounds[-1]}",
            f"horizons: {plan.horizons[0]} to {plan.horizons[-1]} {unit}; in the first round, horizon "
            f"{plan.horizons[0]} is {first}",
            f"location: {listing(plan.locations, 5)}",
            *(f"{name}: {listing(values)}" for name, values in plan.strata.items()),
            f"output types: {', '.join(kinds)}",
        ]
    )
