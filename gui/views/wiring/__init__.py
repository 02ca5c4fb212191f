"""The Wiring tab."""
