"""From data and a config to a problem, its stages, a run and its folder."""
