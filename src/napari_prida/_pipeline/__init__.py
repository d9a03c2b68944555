"""From any image to float32 problems, and back to the user's shape and units."""
