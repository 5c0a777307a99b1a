"""The default strategy: ants walk on a surrogate, and only their best routes cost a call."""
