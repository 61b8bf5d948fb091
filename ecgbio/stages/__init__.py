"""Thin estimators over ``ecgbio.dsp``: one module or package per step, each with its hook."""
