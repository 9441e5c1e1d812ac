"""Start a hub, and bring data and forecasts into it."""
