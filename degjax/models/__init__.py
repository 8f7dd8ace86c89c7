"""Stresses, time scales, processes, lifetimes and simulation."""
