team_abbr: hub
model_abbr: rolling_mean
model_name: rolling_mean
methods: The hubcore forecaster rolling_mean. The mean of the last days, held flat, with intervals from
  its past errors.
