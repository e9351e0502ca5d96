"""Chains, seeds, progress, checkpoints and executors."""
