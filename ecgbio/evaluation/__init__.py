"""Protocols, metrics, tuning and reports."""
