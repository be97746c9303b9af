"""Runs generated modules on this computer and on boards, and checks them."""
