"""Checks of a model and of its states, which raise or warn with the cause."""
