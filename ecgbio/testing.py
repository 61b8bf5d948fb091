"""Conformance checks for stages."""
