"""The keys of an ensemble in ``hubcore.yml`` that choose its members."""

from typing import Literal, get_args

from pydantic import Field

from hubcore.hub.config.section import Section, Texts

LEVEL_RULES = ("interpolate", "common", "complete")
Fault = Literal["misdated", "out_of_bounds", "crossing"]
FAULTS: tuple[Fault, ...] = get_args(Fault)


class MemberRule(Section):
    """Who is in an ensemble. ``hubcore.ensemble`` explains the keys that are also its arguments."""

    members: Texts = Field(default_factory=list)
    exclude: Texts = Field(default_factory=list)
    levels: Literal["interpolate", "common", "complete"] = "interpolate"
    designated: bool = False
    min_members: int = Field(default=1, ge=1)
    max_value: float | None = Field(default=None, allow_inf_nan=False)
    complete_horizons: list[int] = Field(default_factory=list)
    exclusions: str | list[dict[str, str | None]] | None = None
    keep_faulty: list[Fault] = Field(default_factory=list)
