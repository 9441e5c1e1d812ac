"""Hook specs, the contracts of the five plugin kinds, and the registry."""
