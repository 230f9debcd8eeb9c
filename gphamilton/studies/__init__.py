"""Studies of a model: kernel selection, likelihood surfaces, sampling and diagnostics."""
