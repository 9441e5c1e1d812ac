"""Take in the release of each source: check it, and put what is new of it into its data set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hubcore.errors import HubcoreError, listing, log
from hubcore.hub.hub import Hub
from hubcore.importing.updating.checks import Comparison, Outline, changed_form, is_among
from hubcore.importing.updating.feeds import Release
from hubcore.importing.updating.storing import store_release
from hubcore.observations.codes import listed_values


@dataclass(frozen=True)
class Accepted:
    notes: list[str]
    large_revisions: pd.DataFrame
    outline: Outline


def accept(
    hub: Hub, release: Release, releases: Sequence[Release], last: Outline | None, *, force: bool
) -> Accepted:
    """``releases`` are those of all sources, in order; ``last`` is of this source's previous one."""
    store, settings = release.store, hub.settings.update
    columns = store.columns(release.rows)
    rows, standing, notes = _own_series(release, releases)
    comparison = Comparison(rows, standing, columns, store.names["location"])
    outline = Outline(release.headings, int(release.rows[columns.value].count()), release.last_line_ends)
    # Once a release has been accepted, the count of its observations shows a series that goes missing.
    fault = changed_form(outline, last, settings.max_lost) or comparison.shortfall(
        settings.max_lost, absent_series_count=last is None
    )
    if fault and not force:
        raise HubcoreError(f"the release {fault}. Check the source; --force accepts it as it is.")
    if fault:
        log.warning(f"{release.source}: accepted with --force, although the release {fault}.")
    added, revised, withdrawn = comparison.added(), comparison.revised(), comparison.withdrawn()
    if len(added) or len(revised) or len(withdrawn):
        notes.append(f"{len(added):,} new, {len(revised):,} revised, {len(withdrawn):,} withdrawn.")
        rows = pd.concat([rows, withdrawn.assign(**{columns.value: np.nan})[list(rows)]])
        notes.append(store_release(hub, store, rows.drop_duplicates(columns.observation), release.last_date))
    else:
        notes.append("Nothing new.")
    if len(behind := comparison.behind()):
        labels = behind.astype(str).agg("/".join, axis=1)
        log.warning(f"{release.source}: no value for {release.last_date} of {listing(labels)}.")
    return Accepted([*release.notes, *notes], comparison.large_revisions(settings.large_revision), outline)


def _own_series(
    release: Release, releases: Sequence[Release]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The release's rows and the stored ones, less the series that another source answers for."""
    store, rows, notes = release.store, release.rows, []
    series, standing = list(store.columns(rows).series), store.standing()
    standing = rows.head(0) if standing is None else standing
    hub, location = store.dataset.hub, store.names["location"]
    if location in series and (listed := listed_values(hub, hub.roles.location or "")):
        standing = standing[standing[location].isin(listed | set(rows[location]))]  # no others are imported
    position = releases.index(release)
    for number, other in enumerate(releases):
        if number == position or (other.store.dataset, other.store.names) != (store.dataset, store.names):
            continue
        if number < position and (shared := is_among(rows, other.rows, series)).any():
            notes.append(f"Left out {shared.sum():,} row(s) of series that {other.source} supplies too.")
            rows = rows[~shared]
        standing = standing[~is_among(standing, other.rows, series) | is_among(standing, rows, series)]
    if rows.empty:
        raise HubcoreError("an earlier source supplies all of its series. Remove one of the two.")
    return rows, standing, notes
