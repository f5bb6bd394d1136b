"""Differentiable seismic traveltime tomography in JAX.

SI units throughout. Arrays are ``[z, x]``, points are ``(z, x)``, and z points down.
"""

import lazy_loader

__version__ = "0.1.0"

# The names are listed in __init__.pyi, where type checkers and editors see them too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
