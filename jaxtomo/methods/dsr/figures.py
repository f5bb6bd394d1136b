"""The figures of DSR tomography, which are those of first-break tomography."""

from jaxtomo.methods.first_break.figures import plots

__all__ = ["plots"]
