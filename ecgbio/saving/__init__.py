"""Saved pipelines: ``file`` writes and checks one, and ``codec`` turns its stages into data."""
