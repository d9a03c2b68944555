"""What the widgets are built from: forms, the status, plots and the worker."""
