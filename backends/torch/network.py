"""A program's non-linear part on a device: its sums, and their derivatives in both directions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from discopt.backends.torch.device import Device
from discopt.backends.torch.matrix import Matrix, selector
from discopt.errors import ModelError
from discopt.program.network import Layer, Network, Wrapped
from discopt.program.tape import Op, array_rules
from discopt.runtime.optional import exclusive


class Pass(NamedTuple):
    """The network at one point per agent."""

    sums: torch.Tensor
    """[rows + 1, agents] what the network adds to each row, then to the objective."""
    defined: torch.Tensor
    """[agents]"""
    fields: torch.Tensor
    slopes: list[torch.Tensor]
    """For each layer [arity, terms, agents], if they were asked for."""


class TorchNetwork:
    """Computes in the device's widest type, so that it agrees with the model on where a term is undefined.

    A *field* is the weight of one variable in one sum through products, given the other variables.
    """

    def __init__(self, network: Network, outputs: int, device: Device) -> None:
        self.outputs, self.dtype = outputs, device.wide
        count, size = network.linear.shape
        target, first, second, weight = network.pairs
        owner, partner = np.concatenate([first, second]), np.concatenate([second, first])
        keys, field = np.unique(np.tile(target, 2).astype(np.int64) * size + owner, return_inverse=True)
        sums, variables = np.divmod(keys, max(size, 1))

        def matrix(array: sparse.sparray) -> Matrix:
            return Matrix(array, device, self.dtype)

        self.constant = device.tensor(network.constant[:, None], self.dtype)
        self.linear, self.linear_back = matrix(network.linear), matrix(network.linear.T)
        self.fields = matrix(sparse.coo_array((np.tile(weight, 2), (field, partner)), (len(keys), size)))
        self.field_sum, self.field_variable = (device.tensor(part, torch.int64) for part in (sums, variables))
        self.into_sums = matrix(selector(sums, count).T)
        self.into_variables = matrix(selector(variables, size).T)
        self.layers = [_Layer(layer, device) for layer in network.layers]

    def forward(self, x: torch.Tensor, with_slopes: bool) -> Pass:
        """For x [variables, agents]."""
        x = x.to(self.dtype)
        fields = self.fields @ x
        sums = self._polynomials(x, fields, 0.5).add_(self.constant)
        defined = x.new_ones(x.shape[1], dtype=torch.bool)
        all_slopes = []
        for layer in self.layers:
            terms, slopes = layer.evaluate(layer.read(sums), with_slopes)
            finite = terms.isfinite()
            defined &= finite.all(0)
            layer.add(torch.where(finite, terms, 0.0), sums)
            if slopes is not None:
                all_slopes.append(torch.where(finite & slopes.isfinite(), slopes, 0.0))
        return Pass(sums[: self.outputs], defined, fields, all_slopes)

    def backward(self, at: Pass, seeds: torch.Tensor) -> torch.Tensor:
        """[variables, agents] the gradient of the outputs weighted by `seeds` [rows + 1, agents]."""
        adjoints = at.sums.new_zeros(len(self.constant), seeds.shape[1])
        adjoints[: self.outputs] = seeds
        for layer, slopes in zip(reversed(self.layers), reversed(at.slopes), strict=True):
            pulled = slopes * (layer.feed_back @ adjoints.index_select(0, layer.fed))
            adjoints.index_add_(0, layer.read_sums, layer.read_back @ pulled.flatten(0, 1))
        gradient = self.linear_back @ adjoints
        if len(at.fields):
            gradient += self.into_variables @ (at.fields * adjoints.index_select(0, self.field_sum))
        return gradient

    def tangent(self, at: Pass, direction: torch.Tensor) -> torch.Tensor:
        """[rows + 1, agents] how the outputs change along `direction` [variables, agents]."""
        changes = self._polynomials(direction.to(self.dtype), at.fields, 1.0)
        for layer, slopes in zip(self.layers, at.slopes, strict=True):
            layer.add((slopes * layer.read(changes)).sum(0), changes)
        return changes[: self.outputs]

    def _polynomials(self, x: torch.Tensor, fields: torch.Tensor, share: float) -> torch.Tensor:
        sums = self.linear @ x
        if len(fields):
            sums.add_(self.into_sums @ (fields * x.index_select(0, self.field_variable)), alpha=share)
        return sums


class _Layer:
    """Touches only the sums that it reads and feeds, so that many small layers stay cheap."""

    def __init__(self, layer: Layer, device: Device) -> None:
        self.template, self.shape = layer.template, layer.arguments.T.shape
        read_sums, places = np.unique(layer.arguments.T, return_inverse=True)
        fed = np.unique(layer.feed.indices)
        feed = layer.feed.tocsr()[fed]
        self.arguments, self.read_sums, self.fed = (
            device.tensor(part, torch.int64) for part in (layer.arguments.T.ravel(), read_sums, fed)
        )
        self.feed, self.feed_back, self.read_back = (
            Matrix(part, device, device.wide) for part in (feed, feed.T, selector(places, len(read_sums)).T)
        )
        self.rules = array_rules(torch) | {Op.CONSTANT: lambda value: device.full((), value, device.wide)}

    def read(self, sums: torch.Tensor) -> torch.Tensor:
        return sums.index_select(0, self.arguments).view(*self.shape, sums.shape[1])

    def add(self, terms: torch.Tensor, sums: torch.Tensor) -> None:
        sums.index_add_(0, self.fed, self.feed @ terms)

    def evaluate(
        self, arguments: torch.Tensor, with_slopes: bool
    ) -> tuple[torch.Tensor, torch.Tensor | None]:
        if isinstance(self.template, Wrapped):
            return _call(self.template, arguments, with_slopes)
        tape = self.template.gradient_tape if with_slopes else self.template.tape
        terms, *slopes = (each.expand(arguments.shape[1:]) for each in tape.run(arguments, self.rules))
        return terms, torch.stack(slopes) if with_slopes else None


def _call(
    wrapped: Wrapped, arguments: torch.Tensor, with_slopes: bool
) -> tuple[torch.Tensor, torch.Tensor | None]:
    """Rows of the batch are independent, so the gradient of their sum holds each row's own."""
    batch = arguments.flatten(1).T.contiguous().detach().requires_grad_(with_slopes)
    home = getattr(wrapped.function, "device", batch.device)  # The gradient is computed there too.
    with exclusive(home), torch.set_grad_enabled(with_slopes):
        values = wrapped.function(batch.view(len(batch), *wrapped.shape))
        slopes = _differentiate(wrapped, values, batch) if with_slopes else None
    if slopes is not None:  # Before torch 2.8, `where` on mps misreads a strided condition.
        slopes = slopes.T.contiguous().view(arguments.shape)
    return values.detach().to(arguments).reshape(arguments.shape[1:]), slopes


def _differentiate(wrapped: Wrapped, values: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
    name = getattr(wrapped.function, "__name__", "")
    try:
        slopes = (
            torch.autograd.grad(values.sum(), batch, allow_unused=True)[0] if values.requires_grad else None
        )
    except Exception as error:
        raise ModelError(f"the gradient of the torch function {name} raised {error!r}") from error
    if slopes is None:
        raise ModelError(
            f"the torch function {name} has no gradient by its input: look for detach(), numpy(), no_grad() "
            "or a cast to integers in it. To search without gradients, pass method=Conga(descent=False)."
        )
    return slopes
