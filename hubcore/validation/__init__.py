"""The hubverse checks, under their hubValidations names, and their findings."""
