"""Time-to-depth conversion."""
