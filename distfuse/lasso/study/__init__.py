"""The paper's comparison of the fused Lasso with its simpler relatives and with other methods."""
