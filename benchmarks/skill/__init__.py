"""Forecast skill against the hubs' own ensembles."""
