"""The offline stage: train with torch, write one ONNX file."""
