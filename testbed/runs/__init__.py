"""Whole experiments: sweeps, replays, and their files and plots."""
