"""A reader for each format. `reading.FORMATS` lists them."""
