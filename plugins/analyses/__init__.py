"""Built-in analyses: one module or package a plugin."""
