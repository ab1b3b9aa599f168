"""The encoders that MemStream and MStream can stand on, and their training."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import onnx
import torch
from torch import nn
from tqdm import trange

from burstwatch.models.operators import Tensor

Method = Literal["autoencoder", "pca", "ib", "identity"]

EPOCHS = 500
LEARNING_RATE = 0.01
# The noise that the autoencoder learns to remove, in standard deviations.
NOISE = 0.001
# The information bottleneck: the weight of compression against prediction, its hidden units, and the rows of a step.
IB_BETA, IB_HIDDEN, IB_BATCH = 0.5, 64, 256


@dataclass(frozen=True)
class Encoder:
    """A trained module from scaled rows to codes, and its loss at each epoch if it had any."""

    module: nn.Sequential
    losses: list[float]

    def __call__(self, rows: Tensor) -> Tensor:
        with torch.no_grad():
            codes: Tensor = self.module(torch.from_numpy(rows)).numpy()
        return codes

    def graph(self, width: int) -> onnx.GraphProto:
        """The module in ONNX, a node for each layer. Tracing would take longer than the training."""
        names = ["records", *(f"layer{at}" for at in range(1, len(self.module))), "output"]
        nodes, weights = [], []
        for layer, source, result in zip(self.module, names, names[1:], strict=False):
            own = {f"{result}.{name}": values.detach().numpy() for name, values in layer.named_parameters()}
            weights += [onnx.numpy_helper.from_array(values, name) for name, values in own.items()]
            if isinstance(layer, nn.Linear):
                nodes.append(onnx.helper.make_node("Gemm", [source, *own], [result], transB=1))
            else:
                nodes.append(onnx.helper.make_node(_OPERATORS[type(layer)], [source], [result]))
        sizes = {"records": width, "output": self(np.zeros((1, width), np.float32)).shape[1]}
        ends = [[onnx.helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, ["rows", sizes[n]])] for n in sizes]
        return onnx.helper.make_graph(nodes, "encoder", ends[0], ends[1], weights)


_OPERATORS: dict[type, str] = {nn.Tanh: "Tanh", nn.ReLU: "Relu", nn.Identity: "Identity"}


def train_encoder(
    method: Method, rows: Tensor, dimensions: int, *, labels: Tensor | None = None, epochs: int = EPOCHS, seed: int = 0
) -> Encoder:
    """Train on scaled rows. Only the information bottleneck needs `labels`. One seed always gives one result."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Sums are otherwise ordered by the number of cores, and these networks are small.
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            inputs = torch.from_numpy(np.asarray(rows, np.float32))
            if method == "autoencoder":
                return _autoencoder(inputs, dimensions, epochs)
            if method == "ib":
                return _bottleneck(inputs, torch.from_numpy(np.asarray(labels, np.int64)), dimensions, epochs)
            return Encoder(nn.Sequential(_principal(inputs, dimensions) if method == "pca" else nn.Identity()), [])
    finally:
        torch.set_num_threads(threads)


def _autoencoder(rows: torch.Tensor, dimensions: int, epochs: int) -> Encoder:
    encoder = nn.Sequential(nn.Linear(rows.shape[1], dimensions), nn.Tanh())
    both = nn.Sequential(encoder, nn.Linear(dimensions, rows.shape[1]))

    def loss() -> torch.Tensor:
        return nn.functional.mse_loss(both(rows + NOISE * torch.randn_like(rows)), rows)

    return Encoder(encoder, _minimize(loss, both.parameters(), epochs))


def _principal(rows: torch.Tensor, dimensions: int) -> nn.Linear:
    mean = rows.double().mean(0)
    directions = torch.linalg.eigh((rows - mean).T @ (rows - mean)).eigenvectors.flip(1)[:, :dimensions].T
    layer = nn.Linear(rows.shape[1], len(directions))
    layer.load_state_dict({"weight": directions, "bias": -directions @ mean})
    return layer


def _bottleneck(rows: torch.Tensor, labels: torch.Tensor, dimensions: int, epochs: int) -> Encoder:
    """Kolchinsky, Tracey and Wolpert's nonlinear bottleneck, with noise of variance 1 on the codes."""
    encoder = nn.Sequential(nn.Linear(rows.shape[1], IB_HIDDEN), nn.ReLU(), nn.Linear(IB_HIDDEN, dimensions))
    classifier = nn.Linear(dimensions, 2)
    # Both classes are drawn equally often, or a rare one would be compressed away.
    chances = 1 / torch.bincount(labels)[labels].double()

    def loss() -> torch.Tensor:
        batch = torch.multinomial(chances, IB_BATCH, replacement=True)
        codes = encoder(rows[batch])
        squares = codes.square().sum(1)
        distances = squares[:, None] + squares - 2 * codes @ codes.T
        # An upper bound on what the noisy codes tell of the rows, from the overlap of each pair's noise.
        information = float(np.log(IB_BATCH)) - torch.logsumexp(-distances / 2, 1).mean()
        error = nn.functional.cross_entropy(classifier(codes + torch.randn_like(codes)), labels[batch])
        return error + IB_BETA * information

    return Encoder(encoder, _minimize(loss, [*encoder.parameters(), *classifier.parameters()], epochs))


def _minimize(loss: Callable[[], torch.Tensor], parameters: Iterable[nn.Parameter], epochs: int) -> list[float]:
    optimizer = torch.optim.Adam(parameters, LEARNING_RATE)
    losses = []
    for _ in trange(epochs, desc="training", unit=" epochs", leave=False, disable=None):
        optimizer.zero_grad()
        value = loss()
        torch.autograd.backward(value)
        optimizer.step()
        losses.append(value.item())
    return losses
