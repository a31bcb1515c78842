"""Gaussian mixtures: the model with its E and M steps, its statistics, covariances and sampling."""

from clustering.models.mixture.model import Mixture

__all__ = ["Mixture"]
