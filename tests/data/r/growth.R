args <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(args[1]))
size <- cumprod(1 + rnorm(5, as.numeric(args[2]), 0.01))
write.csv2(data.frame(year = 1:5, y = size), "growth.csv")
