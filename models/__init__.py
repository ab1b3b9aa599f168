"""ONNX models at run time, without torch."""
