"""How far a result can be trusted: the reasons for doubt, and its error bars."""
