"""The live page, the API reference and the demo."""
