"""Finding a blur that changes over the field, or with depth."""
