"""Control experiments: schedules and their preview, and the linear model for designing a controller."""
