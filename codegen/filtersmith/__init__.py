"""Describe an estimator once; get one allocation-free MicroPython module that runs it."""
