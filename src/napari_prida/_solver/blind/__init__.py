"""Finding the kernel from the image. `routes` picks the search, and `search` is the general one."""
