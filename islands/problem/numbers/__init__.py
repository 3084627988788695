"""Holding costs and loads as whole units: exactly, or rounded so that bounds stay valid."""
