"""The method for any linear plant. Nothing here knows of tanks."""
