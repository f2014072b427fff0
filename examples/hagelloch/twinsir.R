# Fits twinSIR to the Hagelloch measles outbreak, and writes the children for measles.py.
suppressMessages(library(surveillance))
data(hagelloch)

quietly <- list(control = list(trace = 0))
fit <- twinSIR(~ household + c1 + c2 + nothousehold, data = hagelloch, optim.args = quietly)
print(cbind(estimate = coef(fit), std_error = sqrt(diag(vcov(fit)))))

dir.create("output", showWarnings = FALSE)
children <- hagelloch.df[c("PN", "HN", "CL", "x.loc", "y.loc", "tI", "tR")]
write.csv(children, "output/hagelloch.csv", row.names = FALSE)
