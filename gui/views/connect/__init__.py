"""The Connect tab."""
