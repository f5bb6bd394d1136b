"""The keys that methods share, and TOML in and out."""
