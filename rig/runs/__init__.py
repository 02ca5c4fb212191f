"""Run folders: writing, reading and scoring them."""
