"""Built-in ensembles: one module or package a plugin."""
