"""Time and memory, as ratios to a yardstick in the same run."""
