"""Judging a restoration, with a ground truth and without."""
