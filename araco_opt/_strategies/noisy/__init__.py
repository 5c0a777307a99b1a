"""The search and the answer under noise. Both follow the posterior, and no single call."""
