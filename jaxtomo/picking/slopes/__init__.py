"""From reflection records to locally coherent events: their times and their slopes at the source and the receiver."""
