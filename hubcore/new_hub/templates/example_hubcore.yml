# What `hubcore run` does on this hub. All of its data are simulated.
version: 1

forecasters:
  hub-baseline:
    plugin: baseline
  hub-sarix:
    plugin: sarix
    options: {order: [1, 0, 1, 1], indicator: cases}
    correct: nowcast
  hub-auto:
    plugin: auto

ensembles:
  hub-median:
    plugin: median
    exclude: hub-baseline
  hub-adaptive:
    plugin: adaptive
    exclude: hub-baseline

score:
  baseline: hub-baseline
  metrics: [wis, ae_median, interval_coverage_50, interval_coverage_95]

periods:
  validation: {start: 2024-11-25, end: 2025-01-06, targets_end: 2025-01-12}
  test: {start: 2025-01-13, end: 2025-02-24}

analyses:
  ranks:
    options: {capacity: capacity}
  tournament: {}
  lead_lag:
    options: {signals: cases}

validation:
  allow_extra_dates: true  # so that later observations can be imported
