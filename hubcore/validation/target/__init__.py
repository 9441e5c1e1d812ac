"""The checks on time series and oracle output."""
