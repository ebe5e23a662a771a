"""`splashflow sensitivity --method bifurcation`, which screens hundreds of factors."""
