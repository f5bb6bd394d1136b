"""First-break tomography by the double-square-root equation."""
