"""The trusted kernel: all that turns values into a verdict. It holds no optimiser, no random numbers and no tuning."""
