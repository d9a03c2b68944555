"""What people touch in napari. Numerics live elsewhere."""
