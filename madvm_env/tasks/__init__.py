"""The standard suite's tasks: frozen settings, and the episodes of demand that they play."""
