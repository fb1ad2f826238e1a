"""A body made ready for a time scheme: its regions, supports, state and terms."""
