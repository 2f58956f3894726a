"""The hard torso: bodies that truly differ, moved by an elastic model, with tumours in lung, liver and wall."""
