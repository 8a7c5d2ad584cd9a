"""How particles move: walls, integrators, coupling, uniform and adaptive paths."""
