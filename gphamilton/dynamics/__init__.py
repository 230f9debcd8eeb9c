"""Paths of the learned system, and posterior draws of its energy."""
