"""From samples to outcomes, and from outcomes to results. Nothing here knows how a trial was chosen or run."""
