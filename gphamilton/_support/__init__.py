"""Small helpers that any layer may use. Each is imported by its own name, so that none loads the
libraries of another."""
