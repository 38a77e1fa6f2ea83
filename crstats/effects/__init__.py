"""What a treatment or exposure does, and how well predictions score."""
