"""What the checks find: their catalogue, order, results and wording, and the formats of a report.

Uses no check.
"""
