"""Every option, declared once with its type, default, range and help, and the checks of values.

Nothing here imports NumPy, since the command line reads it before it knows whether to run anything.
"""
