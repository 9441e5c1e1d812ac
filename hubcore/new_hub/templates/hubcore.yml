# What `hubcore run` does. `hubcore plugins list` shows the other plugins.
version: 1

forecasters:
  hub-baseline:
    plugin: baseline
  hub-auto:
    plugin: auto

ensembles:
  hub-ensemble:
    plugin: adaptive

score:
  baseline: hub-baseline

# Where `hubcore update` gets new observations: a path, a url or a socrata data set.
# update:
#   sources:
#     surveillance:
#       path: incoming/latest.csv

validation:
  allow_extra_dates: true  # the time series starts before the first round
