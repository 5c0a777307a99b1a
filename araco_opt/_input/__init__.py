"""Reading what people type and save: text, numbers and sheets."""
