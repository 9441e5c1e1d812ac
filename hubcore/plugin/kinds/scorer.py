"""The scorer contract: a pure array function with a declaration."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from hubcore.plugin.kinds.declaration import Declaration


@dataclass(frozen=True)
class Scorer(Declaration):
    """Declares ``function(observed, predicted, ids) -> scores``, one score a forecast.

    ============  ============================  ==============  ===========================
    Output type   observed                      predicted       ids
    ============  ============================  ==============  ===========================
    quantile      (n,)                          (n, k)          levels, ascending
    mean, median  (n,)                          (n, 1)          one None
    sample        (n,)                          (n, draws)      draw numbers
    joint sample  (n, d)                        (n, d, draws)   draw numbers
    shares        (n, categories), counts       (n, cat., k)    draw numbers, or one None
    pmf           (n, k), 1 at the outcome      (n, k)          categories, the hub's order
    cdf           (n, k), 1 from the outcome    (n, k)          thresholds, the hub's order
    ============  ============================  ==============  ===========================

    No input holds NaN. The function raises ``hubcore.Refusal`` if it cannot score these ids, and
    returns NaN for a forecast that has no score; the core counts both in a warning. One name may be
    registered once for each output type.

    Attributes
    ----------
    lower_is_better
        None for a score with no best direction, such as bias or coverage. Only scores with True
        have a relative skill.
    joint
        Scores whole trajectories of samples.
    compositional
        Scores a set of shares that sum to 1, from means or samples, against each category's count.
    per_id
        Returns (n, k): a score for each id, shown in columns named ``<name>_<id>``.
    ordered
        Applies only where the pmf's categories have an order.
    in_target_units
        Scales with the target, so ``--per population`` divides it.
    summary_quantile
        Summarise by this quantile of the scores, not by their mean.
    undefined_when
        Ends the sentence "No score where ...", for the warning about NaN.
    """

    kind: ClassVar[str] = "scorer"
    _: KW_ONLY
    output_type: str = "quantile"
    lower_is_better: bool | None = True
    joint: bool = False
    compositional: bool = False
    per_id: bool = False
    ordered: bool = False
    in_target_units: bool = False
    summary_quantile: float | None = None
    undefined_when: str = "it is undefined"
