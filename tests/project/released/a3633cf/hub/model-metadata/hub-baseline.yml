team_abbr: hub
model_abbr: baseline
model_name: baseline
methods: The hubcore forecaster baseline. The latest value, held flat, with intervals from all past changes.
# Written by hubcore.
