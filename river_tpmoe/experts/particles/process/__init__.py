"""One cluster's Student-t process: kernels, likelihood, priors and samplers, on plain arrays."""
