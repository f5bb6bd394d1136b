"""Slope tomography: AST and PAST."""
