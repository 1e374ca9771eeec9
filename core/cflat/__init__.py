"""Routing on roads whose travel times change through the day and with live incidents."""
