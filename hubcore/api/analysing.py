"""The command that runs an analysis. It is apart from ``scoring``, which need not load what it needs."""

from hubcore.api import command
from hubcore.inference.resolve import EVERYTHING
from hubcore.scoring.analysis import analyze as analyze_step

analyze = command(analyze_step, needs=EVERYTHING)
