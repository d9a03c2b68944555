"""Where the search for a kernel begins.

A kind of start is one module with a function `starts(brief)`. `KINDS` has their order.
"""

from . import given, optical, pyramids

KINDS = (given, optical, pyramids)
