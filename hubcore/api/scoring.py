"""The commands that score forecasts."""

from hubcore.api import command
from hubcore.inference.resolve import needs_of_scores
from hubcore.scoring.score import score as score_step
from hubcore.scoring.standings import select as select_step

score = command(score_step, needs=needs_of_scores)
select = command(select_step, needs=needs_of_scores)
