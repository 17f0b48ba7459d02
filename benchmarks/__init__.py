"""Speed and memory measurements. Run each from the top folder: ``python -m benchmarks.NAME``."""
