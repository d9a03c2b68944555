"""How far a kernel can be trusted: the evidence, its calibrated weights, and the doubts."""
