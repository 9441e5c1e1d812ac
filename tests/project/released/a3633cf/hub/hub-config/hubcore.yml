version: 1
file_format: csv
forecasters:
  hub-baseline: {plugin: baseline}
  hub-rolling_mean: {plugin: rolling_mean}
ensembles:
  hub-ensemble: {plugin: median}
score: {baseline: hub-baseline}
update:
  sources:
    surveillance: {path: incoming/latest.csv}
validation: {allow_extra_dates: true}
imports:
  target: admissions
  columns: {date: date, location: location, value: admissions}
