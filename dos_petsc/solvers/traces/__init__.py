"""Tr D⁻¹ and Tr D⁻¹ ∂D/∂μ: from a dense inverse, or from noise."""
