"""The parts that strategies are built from. Equation numbers are those of the ARACO paper."""
