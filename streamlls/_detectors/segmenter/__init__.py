"""The paper's method: windows that grow until a test rejects, and the models that they leave."""
