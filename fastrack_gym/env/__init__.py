"""The Gymnasium environments, single and batched, and the rules that they share."""
