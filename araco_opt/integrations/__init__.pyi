from ._optuna.sampler import AracoSampler as AracoSampler
from ._scipy import scipy_method as scipy_method
