team_abbr: sim
model_abbr: trend
team_name: Simulated team
model_name: Simulated trend model
methods: Carries on last week's growth in admissions.
