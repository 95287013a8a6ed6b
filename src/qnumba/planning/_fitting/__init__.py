"""Estimate service demands from monitoring data."""
