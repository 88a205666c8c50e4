"""The experts, whose predictions the mixture weighs."""
