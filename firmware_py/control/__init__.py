"""The tick: guard, law, guard."""
