"""The commands that draw a hub's forecasts."""

from hubcore.api import command
from hubcore.inference.resolve import EVERYTHING
from hubcore.report.plotting import plot as plot_step
from hubcore.report.plotting import write_submission_page as write_submission_page_step
from hubcore.report.site import build_report as build_report_step
from hubcore.report.site import write_report as write_report_step

build_report = command(build_report_step, needs=EVERYTHING)
write_report = command(write_report_step, needs=EVERYTHING)
plot = command(plot_step, needs=EVERYTHING)
write_submission_page = command(write_submission_page_step, needs=EVERYTHING)
