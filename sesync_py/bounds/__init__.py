"""Minorants. Where a cost resists a proof, prove a bound on another that lies below it and touches it."""
