"""What a front end needs. GNU Radio's Python imports this, so it uses only NumPy 1.21 and up."""
