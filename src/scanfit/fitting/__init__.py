"""Minimising a cost, and everything that is learnt from one fit or from many."""
