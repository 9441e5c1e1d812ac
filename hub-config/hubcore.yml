# What `hubcore run` does on this hub. All of its data are simulated.
version: 1

forecasters:
  hub-baseline:
    plugin: baseline

ensembles:
  hub-median:
    plugin: median
    exclude: hub-baseline

score:
  baseline: hub-baseline

periods:
  validation: {start: 2024-11-25, end: 2025-01-06, targets_end: 2025-01-12}
  test: {start: 2025-01-13, end: 2025-02-24}
