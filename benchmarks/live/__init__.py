"""A hub run week after week, and its data as other tools read them."""
