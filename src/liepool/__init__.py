"""Build and certify operator pools, and benchmark VQE methods with them."""

__version__ = "0.1.0"
