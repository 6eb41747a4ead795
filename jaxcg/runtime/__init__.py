"""Argument checks, threads, devices, padding, progress, safe output and extras. Private."""
