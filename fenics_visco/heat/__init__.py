"""The temperature: its conduction, and its coupling with the motion."""
