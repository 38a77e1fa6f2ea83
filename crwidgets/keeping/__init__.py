"""No work is lost: analysis files that save themselves, recovery copies, and the bar that says where the work is."""
