"""The keys of first-break tomography. They all lie in the shared tables."""

SECTIONS = ()
READS = ("data.error", "grid.order")
