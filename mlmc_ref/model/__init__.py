"""What is simulated and what is asked: profiles, scenarios, quantities, smoothing."""
