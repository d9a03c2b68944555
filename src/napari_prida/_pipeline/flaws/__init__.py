"""Pixels that are no measurement of the specimen: finding them, and saying so."""
