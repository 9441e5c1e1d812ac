# The study of Shandross et al. (2025), as the hubcore.yml of the us-covid hub.
version: 1
periods:
  validation: {start: 2020-12-07, end: 2021-10-31, targets_end: 2021-10-31}
  test: {start: 2021-11-01, targets_end: 2022-10-02}
forecasters:
  thief-weeks:
    plugin: thief
    grid: {top_weeks: [1, 2, 3, 4, 6, 8, 12], transform: [fourth_root, none]}
  arima-season:
    plugin: arima
    grid: {season: [1, 7], transform: [fourth_root, none]}
  # Not in the paper's tables.
  variant-paths: {plugin: thief, options: {reconcile: paths}, where: "reference_date>=2021-11-01"}
  variant-variance: {plugin: thief, options: {weights: variance}, where: "reference_date>=2021-11-01"}
ensembles:
  ensemble-mean: {plugin: mean, members: thief-*}
  ensemble-median: {plugin: median, members: thief-*} # not in the paper's tables
  ensemble-arima: {plugin: mean, members: arima-*}
  ensemble-trained:
    plugin: trained
    members: thief-*
    options: {min_rounds: 12}
    grid: {theta: [1, 3, 6.5, 10, 15, 20, 25]}
