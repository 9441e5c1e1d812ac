"""Start a hub or a plugin: ``init``, the example hub and its simulator, and plugin templates."""
