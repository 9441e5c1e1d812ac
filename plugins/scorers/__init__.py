"""Built-in scorers: one module or package a plugin."""
