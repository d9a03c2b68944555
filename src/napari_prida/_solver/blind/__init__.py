"""Finding the kernel from the image."""
