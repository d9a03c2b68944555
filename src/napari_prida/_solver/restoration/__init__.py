"""The sharp image, given a kernel."""
