"""Scenarios, exposure profiles, CVA and wrong-way risk."""
