"""The user's image as it was given: its axes, frames, regions and intensities."""
