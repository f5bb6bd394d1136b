"""Reflection tomography in the migrated domain."""
