"""Reading and writing microscopy formats."""
