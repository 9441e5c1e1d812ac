"""The section ``imports`` of ``hubcore.yml``."""

from typing import Literal

from pydantic import Field

from hubcore.hub.config.section import Section


class ImportSettings(Section):
    """How the export that feeds ``target`` is read. The keys are the arguments of ``import_data``."""

    target: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    only: dict[str, str] = Field(default_factory=dict)
    weekly: bool = False
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    weeks: Literal["mmwr", "iso"] | None = None
    suppressed: float | None = Field(default=None, ge=0)
    layout: Literal["wide", "line-list", "increments", "totals"] | None = None
