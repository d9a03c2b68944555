"""How far a kernel can be trusted: its features, their calibrated weights, and the doubts."""
