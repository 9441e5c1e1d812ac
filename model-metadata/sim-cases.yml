team_abbr: sim
model_abbr: cases
team_name: Simulated team
model_name: Simulated cases model
methods: Grows admissions as cases grew last week.
