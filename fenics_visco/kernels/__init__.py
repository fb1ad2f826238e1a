"""Graphs of scalars compiled into loops over points, and the cache of compiled code."""
