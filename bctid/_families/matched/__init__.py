"""`conditional_logit`: logistic regression within matched sets."""
