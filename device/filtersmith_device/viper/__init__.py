"""The source of the `viper` target, which `filtersmith.targets.splice` puts together.

A word may have 32 bits, 64, or no limit as under CPython: no step depends on what is above bit 31,
or on whether bit 31 makes a word negative. No literal is beyond a board's small int.
"""
