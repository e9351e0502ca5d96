"""Draws from a target's whole prior, written out as in the paper and apart from the samplers."""

import numpy as np
from scipy import linalg

import nbpss_core as nb
from nbpss_core._arrays import Bools, Floats


class PriorSimulator:
    """Every block must have a proper prior."""

    def __init__(self, target: nb.Target) -> None:
        self.target = target
        self._designs = [block.design.matrix().toarray() for block in target.blocks]
        self._roots = []
        for block in target.blocks:
            constraints = block.constraints.toarray()
            free = linalg.null_space(constraints) if len(constraints) else np.eye(block.size)
            covariance = np.linalg.inv(free.T @ block.penalty.toarray() @ free)
            self._roots.append(free @ np.linalg.cholesky(covariance))

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats, Bools]:
        """The coefficients, and each block's tau^2 and delta."""
        blocks, shared = self.target.blocks, self.target.omega
        omega = rng.beta(shared.a0, shared.b0, len(blocks))
        tau2, delta = np.ones(len(blocks)), np.zeros(len(blocks), dtype=bool)
        for j, prior in enumerate(block.prior for block in blocks):
            assert prior is not None
            tau2[j] = prior.b / rng.gamma(prior.a)
            if isinstance(prior, nb.SpikeAndSlab):
                delta[j] = rng.random() < (shared.fixed or omega[prior.group])
                tau2[j] = rng.gamma(0.5, 2 * tau2[j] * (1 if delta[j] else prior.r))
        own = [root @ rng.standard_normal(root.shape[1]) for root in self._roots]
        return np.concatenate([np.sqrt(t) * x for t, x in zip(tau2, own, strict=True)]), tau2, delta

    def predictors(self, coefficients: Floats) -> Floats:
        eta = self.target.offsets.copy()
        for block, design in zip(self.target.blocks, self._designs, strict=True):
            eta[block.parameter] += design @ coefficients[block.span]
        return eta
