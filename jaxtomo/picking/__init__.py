"""From traces to onsets. Nothing here reads a file, prints or knows of a config."""
