"""Tables from any source: file readers, the one step that normalises them, and their columns and labels."""
