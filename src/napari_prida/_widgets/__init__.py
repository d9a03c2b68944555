"""One module for each widget in napari. Numerics live elsewhere."""
