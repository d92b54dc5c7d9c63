"""Validates an analysis file and assembles readers, measurement and models from it."""
