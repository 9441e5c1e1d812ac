"""What sort of number a target is, as far as the config tells."""

import re

from hubcore.hub.config.tasks import OutputType, Target

_RATIO = re.compile(
    r"%|/|\b(per|props?|proportions?|pct|perc|percent\w*|rates?|ratios?|shares?|fractions?|probabilit\w+"
    r"|positivity|prevalence|index|rt|log\w*|concentration)\b"
)


def is_count(target: Target, output_type: OutputType) -> bool:
    """Whether values count something, unlike a proportion, a percentage or a rate.

    ``target_type`` cannot tell, since most hubs call their admissions continuous.
    """
    if output_type.maximum is not None and output_type.maximum <= 1:
        return False
    if output_type.value_type == "integer":
        return True
    if target.type in ("compositional", "binary"):
        return False
    if _RATIO.search(target.id.lower().replace("_", " ").replace("/", " ")):
        return False
    units = target.units.lower().replace("_", " ")
    return not _RATIO.search(re.sub(r"(\bper |/ ?)(day|week|month)\b", "", units))
