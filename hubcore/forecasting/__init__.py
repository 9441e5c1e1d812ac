"""Build a request, run a forecaster or an ensemble, write a submission."""
