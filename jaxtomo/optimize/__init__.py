"""The driver over optax, Gauss-Newton, penalties, preconditioners and gradient verification."""
