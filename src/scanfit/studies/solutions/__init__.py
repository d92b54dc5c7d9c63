"""The search for all solutions of an interference fit."""
