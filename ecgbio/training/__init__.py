"""Train the weights of "embedding" and "two-lead", or fine-tune them on your own device.

It needs the ``train`` extra, which is PyTorch. Using the weights needs only NumPy.
"""

from ecgbio.training.procedure import train
from ecgbio.training.result import Comparison, Training

__all__ = ["Comparison", "Training", "train"]
