"""What may be dosed. It trusts no law, holds no chemistry and does no I/O."""
