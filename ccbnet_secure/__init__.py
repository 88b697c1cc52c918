"""Confidential inference over Bayesian networks that several parties own."""
