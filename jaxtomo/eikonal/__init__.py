"""One sweep engine, one local update per equation, and the linear sweeps of their derivatives."""
