"""Files to results, for the command and the widgets alike: planning, resuming and the cluster."""
