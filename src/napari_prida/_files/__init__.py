"""What is read from disk and written to it: image formats, settings files and run records."""
