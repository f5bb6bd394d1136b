"""From a config to data, model, objective and optimiser, and on to a run folder."""
