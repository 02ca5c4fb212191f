"""The Operate tab."""
