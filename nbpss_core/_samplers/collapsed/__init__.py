"""The collapsed sampler. docs/method.md argues why each of its moves is exact."""
