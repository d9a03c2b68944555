"""Where the search for a kernel begins.

A kind of start is one module with a function `starts(context)`. Those of the `FIRST_ROUND` show
whether there is a blur. Those of the `SECOND_ROUND` build on what was found, for a plane.
"""

from . import given, optical, pyramids, spots, wavefront

FIRST_ROUND = (given, optical, pyramids)
SECOND_ROUND = (wavefront, spots)
