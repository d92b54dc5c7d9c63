"""Checkpoints: a study that was killed goes on where it stopped.

A study gives the same tasks to its executor each time that it runs. A checkpoint wraps that executor, writes
down the outcome of each finished task, and answers from those notes when the task comes again. So no study
needs code of its own to save or to restore its state.
"""
