"""First-break tomography."""
