"""Derivations: pure functions of a trajectory y[1..T], from (trajectories, dates) to (trajectories,)."""
