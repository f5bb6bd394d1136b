"""Kinematic and dynamic ray tracing in smooth models."""
