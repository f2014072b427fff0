"""The additive model of Borgan et al. (2007)."""
