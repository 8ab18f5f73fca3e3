"""The online flow: filter the plan's step, then filter the control."""
