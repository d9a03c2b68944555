"""PRIDA as it was published: Algorithm 1 and its pyramid."""
