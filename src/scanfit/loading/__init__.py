"""Reads what an analysis file names, and assembles the problem to fit."""
