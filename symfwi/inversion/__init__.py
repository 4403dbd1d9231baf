"""Find the model that explains recorded data."""
