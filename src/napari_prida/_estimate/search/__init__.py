"""Finding a kernel of any form from the image. `search` has the steps, in order."""
