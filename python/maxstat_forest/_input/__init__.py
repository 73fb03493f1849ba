"""Reading the objects that users pass: predictors, outcomes and genotypes."""
