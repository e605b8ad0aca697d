"""Trains the networks of the adaptive scheme. Needs PyTorch, which spbatch itself does not."""
