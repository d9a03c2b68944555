"""PRIDA, its pyramid and the final restoration, for any number of spatial axes."""
