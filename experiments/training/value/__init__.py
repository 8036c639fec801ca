"""Training a value agent: it plays, and learns what its hosts then really cost."""
