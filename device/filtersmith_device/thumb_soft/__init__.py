"""The source of the `thumb-soft` target, which `filtersmith.targets.splice` puts together.

It is ARMv6-M assembly, and in a module it is all one function. `machine` has the register map.
"""
