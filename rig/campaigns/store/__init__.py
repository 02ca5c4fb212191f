"""What a campaign's folder holds: its description, its journal and its data set."""
