"""One module per method: a pure function from a model and data to residuals."""
