"""Built-in forecasters: one module or package a plugin."""
