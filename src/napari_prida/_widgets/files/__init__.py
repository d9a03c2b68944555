"""The napari reader and writer."""
