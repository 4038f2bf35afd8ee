"""Summaries, tables and plots of a fit."""
