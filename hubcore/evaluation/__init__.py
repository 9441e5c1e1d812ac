"""Join truth, score, summarise and compare."""
