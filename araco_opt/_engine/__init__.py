"""The books of one run, kept on rows of floats. Every public interface drives an `Engine`."""
