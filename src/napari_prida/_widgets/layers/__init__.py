"""From layers to plain arrays, and from results to layers."""
