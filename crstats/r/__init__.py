"""All that concerns R: its objects, cmprsk's interface, and the check against a live R."""
