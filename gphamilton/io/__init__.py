"""Tables of measurements, and the model file."""
