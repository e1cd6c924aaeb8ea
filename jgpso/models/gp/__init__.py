"""The one exact Gaussian process. The paper's GP, Kriging, the local GPs and `explain`'s are settings of it."""
