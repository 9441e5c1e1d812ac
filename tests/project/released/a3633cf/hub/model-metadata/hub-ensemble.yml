team_abbr: hub
model_abbr: ensemble
model_name: ensemble
methods: The hubcore ensemble median. The median of the members' values for each task and output type
  id, with optional weights.
# Written by hubcore.
