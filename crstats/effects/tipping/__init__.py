"""How far the assumption on unknown causes must fail to change a conclusion."""
