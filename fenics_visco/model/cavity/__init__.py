"""The volume that a part of the surface encloses."""
