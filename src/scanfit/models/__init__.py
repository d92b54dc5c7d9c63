"""Line shapes: Born terms, radiation and beam spread, with their slopes."""

from scanfit.models.evaluator import Evaluator
from scanfit.models.model import Model
from scanfit.models.spec import ComponentSpec, Peak, State
from scanfit.models.vocabulary import Vocabulary

__all__ = ["ComponentSpec", "Evaluator", "Model", "Peak", "State", "Vocabulary"]
