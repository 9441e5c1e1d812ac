"""The plugins that ship with hubcore. They use the same route as anyone else's."""
